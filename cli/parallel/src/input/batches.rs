//! Gathers records into the arguments of one command.

use std::collections::VecDeque;

use anyhow::bail;

use super::work::{Record, Records, Work};
use crate::{
    messages::shortened,
    options::{Options, Trim},
    template::{Estimate, Values},
};

/// A batch is shorter than this. It is what GNU parallel comes to on Linux, so both cut at the same places.
const BATCH_LENGTH_LIMIT: usize = 63_664;

/// How large a batch may be.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    most_records: usize,
    /// Every command is shorter than this.
    length: Option<usize>,
    /// Whether a record that is too long by itself is an error.
    is_strict: bool,
    /// The last batch is divided among this many job slots.
    shared_by: usize,
    trim: Trim,
}

impl Limits {
    pub fn new(options: &Options, slots: usize) -> Self {
        let is_shared = options.has("m") || options.has("X");
        let is_filled = is_shared || options.has("xargs");
        let usual_size = if is_filled { usize::MAX } else { 1 };
        let most_records = options.batches.batch_size().unwrap_or(usual_size).max(1);
        let given_length = options.batches.length_limit;
        let usual_length = (most_records > 1).then_some(BATCH_LENGTH_LIMIT);
        let length = given_length.or(usual_length);
        Self {
            most_records,
            length: length.map(|length| length.min(BATCH_LENGTH_LIMIT)),
            is_strict: given_length.is_some(),
            shared_by: if is_shared { slots } else { 1 },
            trim: options.input.trim(),
        }
    }
}

pub struct Batches {
    records: Records,
    /// Records that were read, but belong to a later batch.
    put_back: VecDeque<Record>,
    estimate: Estimate,
    limits: Limits,
    /// The number of the last batch that was made.
    number: u64,
}

impl Batches {
    pub fn new(records: Records, estimate: Estimate, limits: Limits) -> Self {
        Self {
            records: Box::new(records.fuse()),
            put_back: VecDeque::new(),
            estimate,
            limits,
            number: 0,
        }
    }

    fn next_batch(&mut self) -> anyhow::Result<Option<Work>> {
        self.number += 1;
        let mut records = self.fill()?;
        if records.is_empty() {
            return Ok(None);
        }
        if self.limits.shared_by > 1 && self.is_at_end()? {
            self.limits.most_records = records.len().div_ceil(self.limits.shared_by);
            self.limits.shared_by = 1;
            self.put_back = records.split_off(self.limits.most_records).into();
        }
        Ok(Some(Work {
            number: self.number,
            records,
            input: None,
        }))
    }

    fn fill(&mut self) -> anyhow::Result<Vec<Record>> {
        let mut records = Vec::new();
        let mut length = self.estimate.fixed();
        while records.len() < self.limits.most_records
            && let Some(record) = self.next_record()?
        {
            if let Some(limit) = self.limits.length {
                length += self.added_length(&record, records.first());
                if length >= limit && !records.is_empty() {
                    self.put_back.push_front(record);
                    break;
                }
                if length >= limit && self.limits.is_strict {
                    let argument = shortened(&record.join(&b' '));
                    bail!(
                        "the command for `{argument}` may have {length} bytes, but -s asks for fewer than {limit}"
                    );
                }
            }
            records.push(record);
        }
        Ok(records)
    }

    fn added_length(&self, record: &Record, first_of_batch: Option<&Record>) -> usize {
        let trimmed = record
            .iter()
            .map(|column| self.limits.trim.apply(column).to_vec());
        let values = Values {
            arguments: &trimmed.collect::<Record>(),
            number: self.number,
            ..Values::default()
        };
        self.estimate.added(&values, first_of_batch.map(Vec::len))
    }

    fn next_record(&mut self) -> anyhow::Result<Option<Record>> {
        match self.put_back.pop_front() {
            Some(record) => Ok(Some(record)),
            None => self.records.next().transpose(),
        }
    }

    fn is_at_end(&mut self) -> anyhow::Result<bool> {
        let Some(record) = self.next_record()? else {
            return Ok(true);
        };
        self.put_back.push_front(record);
        Ok(false)
    }
}

impl Iterator for Batches {
    type Item = anyhow::Result<Work>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_batch().transpose()
    }
}
