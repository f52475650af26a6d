//! Reads an upload's content, wherever it is kept.

use std::{
    io::{self, Cursor, Read},
    ops::Range,
    sync::Arc,
};

use paceline_protocol::UploadId;
use rustix::io::Errno;

use super::term::Term;
use crate::{
    blobs::{CheckedReader, damaged},
    installation::Installation,
    store::{Store, jobs::JobRow, records::CONTENT, uploads::Upload},
};

/// An upload that the job or one of its parents keeps. It blocks.
pub fn upload_of_job(store: &Store, job: &JobRow, id: &UploadId) -> io::Result<Upload> {
    let parents = job.parents.iter().rev().map(|parent| parent.serial);
    for holder in std::iter::once(job.key.0).chain(parents) {
        if store.upload_is_used_by(id, holder)?
            && let Some(upload) = store.upload(id)?
        {
            return Ok(upload);
        }
    }
    let cause = format!("the job has no upload {id}");
    Err(io::Error::new(io::ErrorKind::NotFound, cause))
}

/// It blocks. Damage that it meets is noted, so that the next offer of the same content replaces it.
pub struct UploadReader {
    content: CheckedReader<Box<dyn Read + Send>>,
    upload_id: UploadId,
    installation: Arc<Installation>,
}

impl UploadReader {
    /// Reads all of an upload, and checks its hash.
    pub fn checked(term: &Term, upload: &Upload) -> io::Result<Self> {
        Self::open(term, upload, 0, true)
    }

    /// Reads from `offset`, which is at most the upload's size, and checks only the length.
    pub fn unchecked(term: &Term, upload: &Upload, offset: u64) -> io::Result<Self> {
        Self::open(term, upload, offset, false)
    }

    pub fn bytes_left(&self) -> u64 {
        self.content.bytes_left()
    }

    fn open(term: &Term, upload: &Upload, offset: u64, checks_hash: bool) -> io::Result<Self> {
        let installation = term.installation.clone();
        let source: Box<dyn Read + Send> = match &upload.blob_name {
            _ if offset == upload.bytes => Box::new(io::empty()),
            Some(name) => installation
                .blobs
                .read(name, offset)
                .map_err(|error| note_damage(&installation, &upload.upload_id, error))?,
            None => Box::new(RecordReader {
                store: term.store.clone(),
                serial: upload.serial,
                unread: offset..upload.bytes,
                part: Cursor::default(),
            }),
        };
        let sha256 = upload.sha256.clone().filter(|_| checks_hash);
        Ok(Self {
            content: CheckedReader::new(source, upload.bytes - offset, sha256),
            upload_id: upload.upload_id.clone(),
            installation,
        })
    }
}

impl Read for UploadReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = self.content.read(buffer);
        outcome.map_err(|error| note_damage(&self.installation, &self.upload_id, error))
    }
}

/// Any other error is passed on as it is.
fn note_damage(installation: &Installation, id: &UploadId, error: io::Error) -> io::Error {
    let is_bad_disk = Errno::from_io_error(&error) == Some(Errno::IO);
    if error.kind() != io::ErrorKind::InvalidData && !is_bad_disk {
        return error;
    }
    installation.damaged_uploads.lock().insert(id.clone());
    damaged(format!(
        "the stored file {id} is damaged: {error}; run the job again, or restore a backup"
    ))
}

/// Reads content from the database, one record at a time.
struct RecordReader {
    store: Store,
    serial: u64,
    /// The bytes that have not been fetched.
    unread: Range<u64>,
    /// The record that was fetched last.
    part: Cursor<Vec<u8>>,
}

impl RecordReader {
    fn fetch_part(&mut self) -> io::Result<()> {
        let offset = self.unread.start;
        let mut records = self
            .store
            .records(self.serial, CONTENT, offset..offset + 1)?;
        let record = records
            .pop()
            .filter(|record| record.data.len() as u64 == record.range.end - record.range.start);
        let record = record.ok_or_else(|| damaged("a part of it is missing"))?;
        self.unread.start = record.range.end;
        self.part = Cursor::new(record.data);
        self.part.set_position(offset - record.range.start);
        Ok(())
    }
}

impl Read for RecordReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let is_part_used_up = self.part.position() == self.part.get_ref().len() as u64;
        if is_part_used_up && !self.unread.is_empty() {
            self.fetch_part()?;
        }
        self.part.read(buffer)
    }
}
