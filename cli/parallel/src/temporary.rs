//! Nameless files for what tasks print.

use std::{fs::File, io, os::unix::fs::FileExt, path::Path};

use anyhow::Context;

/// How much of a file is in memory at once while it is copied.
const CHUNK_BYTES: u64 = 1 << 18;

pub fn nameless_file(folder: &Path) -> anyhow::Result<File> {
    tempfile::tempfile_in(folder).with_context(|| {
        let folder = folder.display();
        format!("cannot make a temporary file in {folder}. Choose another folder with --tmpdir")
    })
}

/// Passes a range of a file to `take`, piece by piece. The file's position does not matter or change.
pub fn read_range<E: From<io::Error>>(
    file: &File,
    mut offset: u64,
    bytes: u64,
    take: &mut dyn FnMut(&[u8]) -> Result<(), E>,
) -> Result<(), E> {
    let end = offset + bytes;
    let mut buffer = vec![0; bytes.min(CHUNK_BYTES) as usize];
    while offset < end {
        let wanted = (end - offset).min(CHUNK_BYTES) as usize;
        let read = file.read_at(&mut buffer[..wanted], offset)?;
        if read == 0 {
            break;
        }
        take(&buffer[..read])?;
        offset += read as u64;
    }
    Ok(())
}
