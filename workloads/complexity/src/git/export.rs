//! Copies blobs out of a repository as git has stored them, with no unpacking.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::ffi::OsStrExt,
};

use paceline_workload::Error;

use super::Git;

/// Git's `pack-format` manual describes an index: a heading, and 256 counts by first byte.
const INDEX_HEADING_BYTES: usize = 8 + 256 * 4;

impl Git<'_> {
    /// Writes what [`Pack`](crate::pack::Pack) reads. `objects` is the repository's folder of objects.
    pub fn export(
        &self,
        objects: &str,
        blobs: &[String],
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        // Git builds a pack inside its folder of objects, so it gets one that borrows from the real one.
        let scratch = tempfile::tempdir()?;
        let folder = scratch.path();
        ["info", "pack"]
            .iter()
            .try_for_each(|name| fs::create_dir(folder.join(name)))?;
        fs::write(
            folder.join("info/alternates"),
            self.folder.join(objects).as_os_str().as_bytes(),
        )?;

        let settings = [
            "core.fsync=none",
            "pack.packSizeLimit=0",
            "pack.writeReverseIndex=false",
        ];
        let mut command = self.command(&Vec::from_iter(
            settings.into_iter().flat_map(|it| ["-c", it]),
        ));
        // It keeps the deltas that it has, and spends no time on new ones or on compressing.
        command.args([
            "pack-objects",
            "-q",
            "--window=0",
            "--compression=0",
            "--delta-base-offset",
        ]);
        command
            .arg("--index-version=2")
            .arg(folder.join("out"))
            .env("GIT_OBJECT_DIRECTORY", folder);
        let name = self.run(command, (blobs.join("\n") + "\n").as_bytes(), |out| {
            Ok(io::read_to_string(out)?)
        })?;

        let path = |extension| folder.join(format!("out-{}.{extension}", name.trim_end()));
        let index = fs::read(path("idx"))?;
        let offsets: Option<Vec<_>> = blobs.iter().map(|blob| offset(&index, blob)).collect();
        out.write_all(
            &offsets
                .ok_or_else(|| Error::Failed("git left a file out of a pack".into()))?
                .concat(),
        )?;
        Ok(io::copy(&mut File::open(path("pack"))?, out).map(drop)?)
    }
}

/// After its heading, an index has the sorted ids, then their checksums, and then their offsets.
fn offset(index: &[u8], blob: &str) -> Option<[u8; 4]> {
    let (id, (heading, lists)) = (
        hex::decode(blob).ok()?,
        index.split_at_checked(INDEX_HEADING_BYTES)?,
    );
    let counts = heading[8..].as_chunks().0;
    let up_to = |byte: u8| u32::from_be_bytes(counts[usize::from(byte)]) as usize;
    let first = *id.first()?;
    let place = (first.checked_sub(1).map_or(0, up_to)..up_to(first)).find(|place| {
        lists
            .get(place * id.len()..)
            .is_some_and(|rest| rest.starts_with(&id))
    })?;
    lists
        .get(up_to(u8::MAX) * (id.len() + 4) + place * 4..)?
        .first_chunk()
        .copied()
}
