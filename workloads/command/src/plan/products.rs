//! What a command job gives back: its standard output, its returned files and its failures.

use std::{
    ffi::OsStr,
    io::{self, BufReader, Read, Write},
    ops::Range,
    os::unix::ffi::OsStrExt,
};

use paceline_protocol::{Count, Invalid};
use paceline_workload::{
    Edits, Error, Host, Output, OutputWriter, Query, WHOLE_STREAM, records, switch,
};

use super::{CommandPlan, Tally};
use crate::wire::{Piece, Returned};
use paceline_usercode::Content;

/// It has a record for every finished chunk, so a gap is an item that is not done.
const STDOUT: &str = "stdout";
const RETURNED: &str = "returned";
const COPY_BYTES: usize = 256 << 10;

pub fn keep(items: Range<u64>, piece: &Piece, edits: &mut Edits) {
    edits.put(
        STDOUT,
        items.clone(),
        serde_json::to_vec(&piece.stdout).expect("plain data"),
    );
    if !piece.returned.files.is_empty() {
        edits.put(
            RETURNED,
            items,
            serde_json::to_vec(&piece.returned).expect("plain data"),
        );
    }
}

pub fn choose<'a>(
    plan: &'a CommandPlan,
    tally: &'a Tally,
    query: &Query,
) -> Result<Output<'a>, Invalid> {
    let output = |content_type, extension, write: OutputWriter<'a>| {
        Ok(Output {
            content_type,
            extension,
            write,
        })
    };
    match query.get("format").map_or("stdout", String::as_str) {
        "stdout" => {
            let follow = switch(query, "follow")?.unwrap_or(false);
            let offset = query
                .get("offset")
                .map(|offset| offset.parse::<Count>())
                .transpose();
            let Count(offset) = offset
                .map_err(|cause| Invalid::field("offset", cause))?
                .unwrap_or_default();
            let write = move |host: &dyn Host, out: &mut dyn Write| {
                write_stdout(tally, follow, offset, host, out)
            };
            output("application/octet-stream", "out", Box::new(write))
        }
        "tar" => output("application/x-tar", "tar", Box::new(write_tar)),
        "failures" => output(
            "application/x-ndjson",
            "jsonl",
            Box::new(|host, out| {
                tally
                    .failures
                    .write_all(host, &|failed| plan.name(failed, host), out)
            }),
        ),
        other => Err(Invalid::field(
            "format",
            format!(
                "a command job has no format {other:?}; use stdout, tar (its files) or failures"
            ),
        )),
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

/// Until the job ends, this goes only as far as the first item that may yet print. So what it has written
/// never changes, and a reader can resume from an offset.
fn write_stdout(
    tally: &Tally,
    follow: bool,
    mut skip: u64,
    host: &dyn Host,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let mut next = 0;
    loop {
        let has_ended = host.has_ended();
        for record in records(host, STDOUT, next..WHOLE_STREAM.end) {
            let record = record?;
            if !has_ended {
                next = tally.failures.skip(next..record.range.start, host)?;
                if next < record.range.start {
                    break;
                }
            }
            next = record.range.end;
            let content: Content = serde_json::from_slice(&record.data)?;
            let skipped = skip.min(content.bytes());
            skip -= skipped;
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
            archive.append_data(
                &mut header,
                OsStr::from_bytes(&file.name.0),
                content.by_ref().take(file.bytes),
            )?;
        }
    }
    Ok(archive.finish()?)
}

/// Readers one after another, each opened when its turn comes.
struct Joined<'a, I> {
    part: Box<dyn Read + 'a>,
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
