//! What a command job gives back: its standard output and its returned files.

use std::{
    ffi::OsStr,
    io::{self, BufReader, Read, Write},
    ops::Range,
    os::unix::ffi::OsStrExt,
};

use paceline_protocol::{Count, Invalid};
use paceline_usercode::{Content, files};
use paceline_workload::{Edits, Error, Host, Output, Query, WHOLE_STREAM, records, switch};

use super::stored::Tally;
use crate::wire::{MAX_RETURNED_FILES, Piece, Returned};

/// This stream has a [`Content`] for every finished chunk, so a gap is an item that is not done.
const STDOUT: &str = "stdout";
/// This stream has a [`Returned`] for every finished chunk that returned files.
const RETURNED: &str = "returned";
const COPY_BYTES: usize = 256 << 10;

/// Refuses returned files that could not be written into an archive as they are listed.
pub fn check_returned(returned: &Returned) -> Result<(), String> {
    let count = returned.files.len();
    if count > 2 * MAX_RETURNED_FILES {
        return Err(format!("{count} files are too many for one chunk"));
    }
    let mut listed_bytes = 0;
    for file in &returned.files {
        files::check_name(&file.name.0)?;
        listed_bytes += u128::from(file.bytes);
    }
    let content_bytes = returned.content.bytes();
    if listed_bytes != u128::from(content_bytes) {
        return Err(format!("the files' sizes do not add up to {content_bytes}"));
    }
    Ok(())
}

/// Counts what finished items gave, and returns the edits that store it.
pub fn add(tally: &mut Tally, items: Range<u64>, piece: &Piece) -> Edits {
    tally.output_bytes = tally.output_bytes.saturating_add(piece.stdout.bytes());
    tally.returned_files += piece.returned.files.len() as u64;
    let mut edits = tally
        .outcomes
        .add_successes(items.clone(), STDOUT, &piece.stdout);
    if !piece.returned.files.is_empty() {
        let record = serde_json::to_vec(&piece.returned).expect("plain data");
        edits.put(RETURNED, items, record);
    }
    edits
}

/// The job's output for `format=stdout`.
pub fn stdout_output<'a>(tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
    let follow = switch(query, "follow")?.unwrap_or(false);
    let Count(offset) = match query.get("offset") {
        Some(text) => text
            .parse::<Count>()
            .map_err(|cause| Invalid::field("offset", cause))?,
        None => Count(0),
    };
    Ok(Output {
        content_type: "application/octet-stream",
        extension: "out",
        write: Box::new(move |host, out| write_stdout(tally, follow, offset, host, out)),
    })
}

/// The job's output for `format=tar`.
pub fn tar_output() -> Output<'static> {
    Output {
        content_type: "application/x-tar",
        extension: "tar",
        write: Box::new(write_tar),
    }
}

/// The standard output of all the finished items.
pub fn stdout(host: &dyn Host) -> impl Read {
    let parts = records(host, STDOUT, WHOLE_STREAM)
        .map(move |record| serde_json::from_slice::<Content>(&record?.data)?.open(host));
    Joined {
        part: Box::new(io::empty()),
        parts,
    }
}

/// The first `bytes` of the standard output, if they are UTF-8.
pub fn stdout_text(host: &dyn Host, bytes: u64) -> io::Result<Option<String>> {
    let mut text = Vec::new();
    stdout(host).take(bytes).read_to_end(&mut text)?;
    Ok(String::from_utf8(text).ok())
}

/// Writes the standard output, without its first `bytes_to_skip`.
///
/// Until the job ends, this goes only as far as the first item that may yet print. So what it has
/// written never changes, and a reader can resume from an offset.
fn write_stdout(
    tally: &Tally,
    follow: bool,
    mut bytes_to_skip: u64,
    host: &dyn Host,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let mut next = 0;
    loop {
        let has_ended = host.has_ended();
        for record in records(host, STDOUT, next..WHOLE_STREAM.end) {
            let record = record?;
            if !has_ended {
                let gap = next..record.range.start;
                next = tally.outcomes.failures.first_not_failed(gap, host)?;
                if next < record.range.start {
                    break;
                }
            }
            next = record.range.end;
            let content: Content = serde_json::from_slice(&record.data)?;
            let skipped = bytes_to_skip.min(content.bytes());
            bytes_to_skip -= skipped;
            if skipped < content.bytes() {
                let mut content = BufReader::with_capacity(COPY_BYTES, content.open(host)?);
                io::copy(&mut content.by_ref().take(skipped), &mut io::sink())?;
                io::copy(&mut content, out)?;
            }
        }
        if has_ended || !follow {
            return Ok(());
        }
        out.flush()?;
        host.wait_for_progress()?;
    }
}

fn write_tar(host: &dyn Host, out: &mut dyn Write) -> Result<(), Error> {
    let mut archive = tar::Builder::new(out);
    for record in records(host, RETURNED, WHOLE_STREAM) {
        let Returned { files, content } = serde_json::from_slice(&record?.data)?;
        let mut content = BufReader::with_capacity(COPY_BYTES, content.open(host)?);
        for file in files {
            let mut header = tar::Header::new_gnu();
            header.set_entry_type(tar::EntryType::Regular);
            header.set_size(file.bytes);
            header.set_mode(if file.executable { 0o755 } else { 0o644 });
            header.set_mtime(file.modified);
            header.set_uid(0);
            header.set_gid(0);
            let name = OsStr::from_bytes(&file.name.0);
            archive.append_data(&mut header, name, content.by_ref().take(file.bytes))?;
        }
    }
    Ok(archive.finish()?)
}

/// Readers one after another, each opened when its turn comes.
struct Joined<'a, I> {
    /// The reader whose turn it is.
    part: Box<dyn Read + 'a>,
    /// The readers that come after it.
    parts: I,
}

impl<'a, I: Iterator<Item = io::Result<Box<dyn Read + 'a>>>> Read for Joined<'a, I> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let bytes = self.part.read(buffer)?;
            if bytes > 0 || buffer.is_empty() {
                return Ok(bytes);
            }
            let Some(part) = self.parts.next() else {
                return Ok(0);
            };
            self.part = part?;
        }
    }
}
