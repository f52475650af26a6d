//! Finds the header and the places where one record ends and the next starts, for `--pipe` and `--pipe-part`.

use std::{
    io::{BufRead, Read},
    ops::Range,
};

use memchr::memmem;
use regex::bytes::Regex;

use crate::{
    bytes::{Bytes, replace},
    messages::text,
    options::{Options, unescape},
    pattern::{compile_between, translate},
};

/// The end of a record, followed by the start of the next.
pub enum Separator {
    Text {
        end: Bytes,
        start: Bytes,
        both: Bytes,
    },
    Pattern {
        /// Matches a record's end at the end of a block.
        end: Regex,
        /// Matches a record's start at the start of a block.
        start: Regex,
        /// Its group `end` is the record's end.
        both: Regex,
    },
}

impl Separator {
    pub fn new(options: &Options) -> anyhow::Result<Self> {
        let start = options.pipe.record_start.as_deref();
        let usual_end: &[u8] = if start.is_some() { b"" } else { b"\n" };
        let end = options.pipe.record_end.as_deref().unwrap_or(usual_end);
        let start = start.unwrap_or_default();
        if options.has("regexp") && !(start.is_empty() && end.is_empty()) {
            let then_start = format!(")(?:{})", translate(start));
            return Ok(Self::Pattern {
                start: compile_between("(?s)^(?:", start, ")")?,
                end: compile_between("(?s)(?:", end, r")\z")?,
                both: compile_between("(?s)(?P<end>", end, &then_start)?,
            });
        }
        let end = unescape(end);
        let start = unescape(start);
        let both = [&end[..], &start].concat();
        Ok(Self::Text { end, start, both })
    }

    /// Whether data may be cut anywhere.
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Text { both, .. } if both.is_empty())
    }

    /// The first separator that starts at `from` or later: from its start, to where the record ends.
    pub fn find(&self, data: &[u8], from: usize) -> Option<Range<usize>> {
        let rest = data.get(from..)?;
        match self {
            Self::Text { end, both, .. } => {
                let start = from + memmem::find(rest, both)?;
                Some(start..start + end.len())
            }
            Self::Pattern { both, .. } => Some(both.captures_at(data, from)?.name("end")?.range()),
        }
    }

    /// Where the record that starts at `start` ends, in a block that starts where the data does.
    ///
    /// As in GNU parallel, separators that are text may overlap, and one at the block's very start does not count.
    pub fn end_of_record(&self, data: &[u8], start: usize) -> Option<usize> {
        if let Self::Text { end, .. } = self {
            let after_last_start = start.saturating_sub(end.len()) + 1;
            return Some(self.find(data, after_last_start)?.end);
        }
        let end = self.find(data, start)?.end;
        if end > start {
            return Some(end);
        }
        Some(self.find(data, start + 1)?.end)
    }

    /// Where the last whole record ends.
    pub fn end_of_last_record(&self, data: &[u8]) -> Option<usize> {
        let end = match self {
            Self::Text { end, both, .. } => memmem::rfind(data, both)? + end.len(),
            Self::Pattern { .. } => {
                let next_end = |end: &usize| self.end_of_record(data, *end);
                std::iter::successors(Some(0), next_end).last()?
            }
        };
        Some(end).filter(|end| *end > 0)
    }

    /// The block without the starts and ends of its records.
    pub fn remove_from(&self, block: &[u8]) -> Bytes {
        match self {
            Self::Text { .. } if self.is_empty() => block.to_vec(),
            Self::Text { end, start, both } => {
                let joined = replace(block, both, b"");
                let rest = joined.strip_prefix(&start[..]).unwrap_or(&joined);
                rest.strip_suffix(&end[..]).unwrap_or(rest).to_vec()
            }
            Self::Pattern { end, start, both } => {
                let joined = both.replace_all(block, b"");
                let rest = start.replace(&joined, b"");
                end.replace(&rest, b"").into_owned()
            }
        }
    }
}

/// The start of the data.
#[derive(Default)]
pub struct Opening {
    /// What every block starts with.
    pub header: Bytes,
    /// How many bytes come before the first record.
    pub length: u64,
    /// What was read beyond those.
    pub excess: Bytes,
}

impl Opening {
    /// A header that is given as a pattern must lie within the first `window` bytes.
    pub fn read(reader: &mut dyn BufRead, window: u64, options: &Options) -> anyhow::Result<Self> {
        let mut opening = Self::default();
        if options.has("skip-first-line") {
            opening.length += reader.skip_until(b'\n')? as u64;
        }
        let wanted = options.input.header.as_deref().unwrap_or(b"0");
        let lines = if wanted == b":" {
            Ok(1)
        } else {
            text(wanted).parse::<u32>()
        };
        if let Ok(lines) = lines {
            for _ in 0..lines {
                let length = reader.read_until(b'\n', &mut opening.header)?;
                if length == 0 || !opening.header.ends_with(b"\n") {
                    // Data that is too short for the header has none.
                    opening.excess = std::mem::take(&mut opening.header);
                    break;
                }
            }
        } else {
            let pattern = compile_between("^(?:", wanted, ")")?;
            reader.take(window).read_to_end(&mut opening.header)?;
            let end = pattern.find(&opening.header).map_or(0, |found| found.end());
            opening.excess = opening.header.split_off(end);
        }
        opening.length += opening.header.len() as u64;
        Ok(opening)
    }
}
