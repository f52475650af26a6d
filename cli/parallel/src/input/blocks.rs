//! `--pipe`: cuts standard input into blocks of whole records.

use std::{io::Read, sync::Arc};

use anyhow::{Context, ensure};

use super::{
    lines::{Reader, has_open_quote},
    separators::{Opening, Separator},
    work::Work,
};
use crate::{
    backend::Input,
    bytes::{Bytes, is_blank},
    options::{Block, Options},
};

const USUAL_BLOCK_BYTES: u64 = 1 << 20;

/// Where a block ends.
#[derive(Clone, Copy)]
enum Cut {
    /// After the last record that fits.
    BySize,
    /// After this many records.
    Records(usize),
    /// After the last group of this many lines that fits.
    LineGroups(usize),
}

pub struct Blocks {
    reader: Reader,
    has_ended: bool,
    /// What was read. The part before `start` is in earlier blocks.
    buffer: Bytes,
    start: usize,
    /// It grows when a record does not fit.
    block_bytes: usize,
    cut: Cut,
    separator: Separator,
    header: Bytes,
    removes_separators: bool,
    skips_blank_lines: bool,
    /// Whether a separator between double quotes is part of its record.
    is_csv: bool,
    /// The number of the last block that was made.
    number: u64,
}

impl Blocks {
    /// Blocks until the header is read.
    pub fn new(mut reader: Reader, options: &Options) -> anyhow::Result<Self> {
        let block_bytes = match options.pipe.block {
            Some(Block::Bytes(bytes)) => bytes,
            _ => USUAL_BLOCK_BYTES,
        };
        let records = options.batches.most_records().filter(|count| *count > 0);
        let lines = options.batches.most_lines.filter(|count| *count > 0);
        let cut = match (records, lines) {
            (None, None) => Cut::BySize,
            (None, Some(lines)) => Cut::LineGroups(lines),
            (Some(records), lines) => Cut::Records(records.saturating_mul(lines.unwrap_or(1))),
        };
        let separator = Separator::new(options)?;
        ensure!(
            records.is_none() || !separator.is_empty(),
            "-N counts records, but with an empty --recend there are none. Use --block"
        );
        let opening = Opening::read(&mut reader, block_bytes, options)?;
        Ok(Self {
            reader,
            has_ended: false,
            buffer: opening.excess,
            start: 0,
            block_bytes: block_bytes as usize,
            cut,
            separator,
            header: opening.header,
            removes_separators: options.has("remove-rec-sep"),
            skips_blank_lines: options.has("no-run-if-empty"),
            is_csv: options.has("csv"),
            number: 0,
        })
    }

    fn next_block(&mut self) -> std::io::Result<Option<Bytes>> {
        loop {
            let length = match self.cut {
                Cut::Records(records) => self.length_of_records(records)?,
                _ => self.length_of_full_block()?,
            };
            if length == 0 {
                return Ok(None);
            }
            let block = &self.buffer[self.start..][..length];
            self.start += length;

            self.number += 1;
            let mut whole = self.header.clone();
            if self.removes_separators {
                whole.extend(self.separator.remove_from(block));
            } else {
                whole.extend_from_slice(block);
            }
            if !whole.is_empty() {
                return Ok(Some(whole));
            }
        }
    }

    fn unused(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    fn length_of_full_block(&mut self) -> std::io::Result<usize> {
        loop {
            self.fill_to(self.block_bytes)?;
            let data = self.unused();
            let end = match self.cut {
                Cut::LineGroups(lines) => end_of_last_line_group(data, lines),
                _ if self.has_ended => None,
                _ => self.end_of_last_record(data),
            };
            match end {
                Some(end) => return Ok(end),
                None if self.has_ended => return Ok(data.len()),
                // GNU parallel grows its blocks by as much, so later blocks end at the same places.
                None => self.block_bytes = (self.block_bytes as f64 * 1.3 + 1.0).ceil() as usize,
            }
        }
    }

    fn end_of_last_record(&self, data: &[u8]) -> Option<usize> {
        let mut end = self.separator.end_of_last_record(data)?;
        while self.is_csv && has_open_quote(&data[..end]) {
            end = self.separator.end_of_last_record(&data[..end - 1])?;
        }
        Some(end)
    }

    fn length_of_records(&mut self, wanted: usize) -> std::io::Result<usize> {
        let mut length = 0;
        let mut found = 0;
        while found < wanted {
            let data = self.unused();
            match self.separator.end_of_record(data, length) {
                Some(end) if self.may_grow(end) => self.read_more(length)?,
                Some(end) => {
                    found += 1;
                    length = end;
                    if self.is_csv && found == wanted && has_open_quote(&data[..end]) {
                        found -= 1;
                    }
                }
                None if self.has_ended => return Ok(data.len()),
                None => self.read_more(length)?,
            }
        }
        Ok(length)
    }

    /// A pattern that matches up to the end of what was read might match more of what follows.
    fn may_grow(&self, end: usize) -> bool {
        let is_pattern = matches!(self.separator, Separator::Pattern { .. });
        is_pattern && end == self.unused().len() && !self.has_ended
    }

    /// Takes what has arrived, so that slow input is passed on at once. A record that is
    /// very long is read in growing steps, because it is searched again after each.
    fn read_more(&mut self, searched: usize) -> std::io::Result<()> {
        const LONG_RECORD_BYTES: usize = 1 << 16;
        let available = self.unused().len();
        let partial_record = available.saturating_sub(searched);
        if partial_record > LONG_RECORD_BYTES {
            return self.fill_to(available + partial_record);
        }
        let arrived = self.reader.fill_buf()?.len();
        self.has_ended = arrived == 0;
        self.fill_to(available + arrived)
    }

    fn fill_to(&mut self, bytes: usize) -> std::io::Result<()> {
        self.buffer.drain(..self.start);
        self.start = 0;
        if !self.has_ended {
            let missing = bytes.saturating_sub(self.buffer.len());
            let mut limited = self.reader.by_ref().take(missing as u64);
            self.has_ended = limited.read_to_end(&mut self.buffer)? < missing;
        }
        if self.skips_blank_lines {
            let lines = self.buffer.split_inclusive(|byte| *byte == b'\n');
            let kept = lines.filter(|line| !(is_blank(line) && line.ends_with(b"\n")));
            self.buffer = kept.collect::<Vec<_>>().concat();
        }
        Ok(())
    }
}

fn end_of_last_line_group(data: &[u8], lines: usize) -> Option<usize> {
    let line_ends = memchr::memchr_iter(b'\n', data);
    let group_ends = line_ends.skip(lines - 1).step_by(lines);
    group_ends.last().map(|end| end + 1)
}

impl Iterator for Blocks {
    type Item = anyhow::Result<Work>;

    fn next(&mut self) -> Option<Self::Item> {
        let block = self.next_block().context("cannot read standard input");
        Some(block.transpose()?.map(|block| Work {
            number: self.number,
            records: Vec::new(),
            input: Some(Input::Bytes(Arc::new(block))),
        }))
    }
}
