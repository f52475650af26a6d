//! Keeps output that cannot be printed yet: some in memory, and the rest in one file for all tasks.

use std::{fs::File, os::unix::fs::FileExt, path::PathBuf};

use anyhow::Context;
use paceline_system::files::free_space;

use crate::{
    bytes::Bytes,
    temporary::{nameless_file, read_range},
};

const MOST_BYTES_IN_MEMORY: usize = 16 << 20;

/// Takes the pieces of some output, in order.
pub type Consumer<'a> = &'a mut dyn FnMut(&[u8]) -> anyhow::Result<()>;

/// What one task has printed on one stream. Give it back with [`Spool::free`].
#[derive(Default)]
pub struct Held(Vec<Piece>);

enum Piece {
    Memory(Bytes),
    /// A range of the spool's file.
    Spilled {
        offset: u64,
        bytes: u64,
    },
    /// The start of a file of its own.
    File {
        file: File,
        bytes: u64,
    },
}

impl Held {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds the first bytes of a file without copying them. The file stays open until this is freed.
    pub fn attach(&mut self, file: File, bytes: u64) {
        self.0.push(Piece::File { file, bytes });
    }
}

pub struct Spool {
    folder: PathBuf,
    bytes_in_memory: usize,
    /// It is made when it is first needed.
    file: Option<File>,
    /// Where the next bytes go in the file.
    end: u64,
    /// How many of the file's bytes are still held.
    spilled_bytes: u64,
}

impl Spool {
    pub fn new(folder: PathBuf) -> Self {
        Self {
            folder,
            bytes_in_memory: 0,
            file: None,
            end: 0,
            spilled_bytes: 0,
        }
    }

    pub fn append(&mut self, held: &mut Held, data: &[u8]) -> anyhow::Result<()> {
        if data.is_empty() {
            return Ok(());
        }
        if self.bytes_in_memory + data.len() > MOST_BYTES_IN_MEMORY {
            return self.spill(held, data);
        }
        self.bytes_in_memory += data.len();
        match held.0.last_mut() {
            Some(Piece::Memory(earlier)) => earlier.extend_from_slice(data),
            _ => held.0.push(Piece::Memory(data.to_vec())),
        }
        Ok(())
    }

    fn spill(&mut self, held: &mut Held, data: &[u8]) -> anyhow::Result<()> {
        let file = match &self.file {
            Some(file) => file,
            None => self.file.insert(nameless_file(&self.folder)?),
        };
        file.write_all_at(data, self.end).with_context(|| {
            let folder = self.folder.display();
            format!("cannot keep waiting output in {folder}. Choose another folder with --tmpdir")
        })?;
        let added = data.len() as u64;
        match held.0.last_mut() {
            Some(Piece::Spilled { offset, bytes }) if *offset + *bytes == self.end => {
                *bytes += added
            }
            _ => held.0.push(Piece::Spilled {
                offset: self.end,
                bytes: added,
            }),
        }
        self.end += added;
        self.spilled_bytes += added;
        Ok(())
    }

    pub fn read(&self, held: &Held, take: Consumer<'_>) -> anyhow::Result<()> {
        for piece in &held.0 {
            match piece {
                Piece::Memory(data) => take(data)?,
                Piece::Spilled { offset, bytes } => {
                    read_range(self.spill_file(), *offset, *bytes, take)?
                }
                Piece::File { file, bytes } => read_range(file, 0, *bytes, take)?,
            }
        }
        Ok(())
    }

    /// Empties `held`.
    pub fn free(&mut self, held: &mut Held) {
        for piece in held.0.drain(..) {
            match piece {
                Piece::Memory(data) => self.bytes_in_memory -= data.len(),
                Piece::Spilled { offset, bytes } => {
                    self.spilled_bytes -= bytes;
                    // A file system that cannot make holes keeps the space until the file is used again.
                    let _ = free_space(self.spill_file(), offset, bytes);
                }
                Piece::File { .. } => {}
            }
        }
        if self.spilled_bytes == 0 {
            self.end = 0;
        }
    }

    fn spill_file(&self) -> &File {
        self.file.as_ref().expect("spilling made the file")
    }
}
