//! One finished chunk of an earlier job, and the parts that its executions gave.

use std::{
    io::{self, Read},
    ops::Range,
};

use paceline_protocol::Base64;
use paceline_usercode::Content;
use paceline_workload::{Error, Host, Record};
use serde::de::DeserializeOwned;

use crate::{
    plan::{executions::EXECUTIONS, returned::RETURNED},
    wire::{Execution, Piece, Returned, ReturnedFile},
};

/// An execution's part is copied into a record, so it may have only this much output and small files.
pub const MAX_COPIED_BYTES: u64 = 16 << 20;

/// Reads the rest of the chunk whose standard output is in this record.
pub fn read_piece(stdout: &Record, host: &dyn Host) -> Result<Piece, Error> {
    Ok(Piece {
        stdout: serde_json::from_slice(&stdout.data)?,
        returned: read_or_default(RETURNED, &stdout.range, host)?,
        executions: read_or_default(EXECUTIONS, &stdout.range, host)?,
        ..Piece::default()
    })
}

fn read_or_default<T: Default + DeserializeOwned>(
    stream: &str,
    items: &Range<u64>,
    host: &dyn Host,
) -> Result<T, Error> {
    match host.read(stream, items.start..items.start + 1)?.first() {
        Some(record) => Ok(serde_json::from_slice(&record.data)?),
        None => Ok(T::default()),
    }
}

/// Goes through a piece's output, one execution at a time.
pub struct Splitter<'a> {
    stdout: Box<dyn Read + 'a>,
    /// The contents of the small files.
    packed: Box<dyn Read + 'a>,
    rest: &'a Returned,
    passed_files: usize,
    passed_folders: usize,
}

impl<'a> Splitter<'a> {
    pub fn new(piece: &'a Piece, host: &'a dyn Host) -> io::Result<Self> {
        Ok(Self {
            stdout: piece.stdout.clone().open(host)?,
            packed: piece.returned.content.clone().open(host)?,
            rest: &piece.returned,
            passed_files: 0,
            passed_folders: 0,
        })
    }

    /// Whether the next execution's part is small enough for [`Self::copy`].
    pub fn can_copy(&self, next: &Execution) -> bool {
        next.stdout_bytes.saturating_add(self.packed_bytes(next)) <= MAX_COPIED_BYTES
    }

    /// The next execution's part, as a piece of its own.
    pub fn copy(&mut self, next: &Execution) -> io::Result<Piece> {
        let packed_bytes = self.packed_bytes(next);
        let folders = &self.rest.folders[self.passed_folders..][..next.folders];
        let piece = Piece {
            stdout: read_inline(&mut self.stdout, next.stdout_bytes)?,
            returned: Returned {
                files: self.files(next).to_vec(),
                folders: folders.to_vec(),
                content: read_inline(&mut self.packed, packed_bytes)?,
            },
            executions: vec![Execution {
                repeats: 0,
                ..*next
            }],
            ..Piece::default()
        };
        self.pass_names(next);
        Ok(piece)
    }

    pub fn skip(&mut self, next: &Execution) -> io::Result<()> {
        let packed_bytes = self.packed_bytes(next);
        io::copy(
            &mut self.stdout.by_ref().take(next.stdout_bytes),
            &mut io::sink(),
        )?;
        io::copy(
            &mut self.packed.by_ref().take(packed_bytes),
            &mut io::sink(),
        )?;
        self.pass_names(next);
        Ok(())
    }

    fn files(&self, next: &Execution) -> &[ReturnedFile] {
        &self.rest.files[self.passed_files..][..next.files]
    }

    fn packed_bytes(&self, next: &Execution) -> u64 {
        let packed = self
            .files(next)
            .iter()
            .filter(|file| file.upload_id.is_none());
        packed.map(|file| file.bytes).sum()
    }

    fn pass_names(&mut self, next: &Execution) {
        self.passed_files += next.files;
        self.passed_folders += next.folders;
    }
}

fn read_inline(from: &mut dyn Read, bytes: u64) -> io::Result<Content> {
    let mut content = vec![0; bytes as usize];
    from.read_exact(&mut content)?;
    Ok(Content::Base64(Base64(content)))
}
