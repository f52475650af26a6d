//! A command job's standard output, and the order in which it and the job's files are given out.

use std::{
    io::{self, BufReader, Read, Write},
    ops::Range,
};

use paceline_protocol::{Count, Invalid};
use paceline_usercode::Content;
use paceline_workload::{Edits, Error, Host, Output, Query, Record, WHOLE_STREAM, records, switch};

use super::stored::Tally;

/// This stream has a [`Content`] for every finished chunk, so a gap is an item that is not done.
pub const STDOUT: &str = "stdout";
pub const COPY_BYTES: usize = 256 << 10;

/// Counts what finished items printed, and returns the edits that store it.
pub fn add(tally: &mut Tally, items: Range<u64>, printed: &Content) -> Edits {
    tally.output_bytes = tally.output_bytes.saturating_add(printed.bytes());
    tally.outcomes.add_successes(items, STDOUT, printed)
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

/// The job's output for `format=parts`: a line for each part of the standard output, with its bytes or its upload.
pub fn parts_output<'a>(tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
    let follow = switch(query, "follow")?.unwrap_or(false);
    let write_part = |record: Record, out: &mut dyn Write| {
        let content: Content = serde_json::from_slice(&record.data)?;
        if content.bytes() > 0 {
            out.write_all(&record.data)?;
            out.write_all(b"\n")?;
        }
        Ok(())
    };
    Ok(Output {
        content_type: "application/x-ndjson",
        extension: "jsonl",
        write: Box::new(move |host, out| for_each_settled(tally, follow, host, out, write_part)),
    })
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
fn write_stdout(
    tally: &Tally,
    follow: bool,
    mut bytes_to_skip: u64,
    host: &dyn Host,
    out: &mut dyn Write,
) -> Result<(), Error> {
    for_each_settled(tally, follow, host, out, |record, out| {
        let content: Content = serde_json::from_slice(&record.data)?;
        let skipped = bytes_to_skip.min(content.bytes());
        bytes_to_skip -= skipped;
        if skipped < content.bytes() {
            let mut content = BufReader::with_capacity(COPY_BYTES, content.open(host)?);
            io::copy(&mut content.by_ref().take(skipped), &mut io::sink())?;
            io::copy(&mut content, out)?;
        }
        Ok(())
    })
}

/// Calls `write` with the record of each finished chunk's standard output, in the order of the items.
///
/// Until the job ends, this goes only as far as the first item that may yet finish. So what has been
/// written never changes, and a reader can resume from an offset.
pub fn for_each_settled(
    tally: &Tally,
    follow: bool,
    host: &dyn Host,
    out: &mut dyn Write,
    mut write: impl FnMut(Record, &mut dyn Write) -> Result<(), Error>,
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
            write(record, out)?;
        }
        if has_ended || !follow {
            return Ok(());
        }
        out.flush()?;
        host.wait_for_progress()?;
    }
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
