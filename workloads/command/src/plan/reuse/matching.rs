//! Finds the items of a new job that are the same as those of an earlier one.

use std::{collections::HashMap, ops::Range};

use paceline_usercode::entry::Entry;
use paceline_workload::{Error, Host};
use ring::digest::{Context, SHA256};

use crate::{
    plan::{source::Source, stored::CommandPlan, transfer},
    row,
};

/// Comparing takes about 60 bytes of the scheduler's memory for each item.
const MAX_COMPARED_ITEMS: u64 = 10_000_000;
const BYTES_PER_ITEM: u64 = 64;
/// So many items are read at a time, or fewer if they are long.
const ITEMS_PER_READ: u64 = 10_000;
/// Ends a chain of equal items.
const NO_ITEM: u32 = u32::MAX;

/// The hash of an item's text and, in a `transfer` job, of its files.
type Key = [u8; 16];

/// A job whose items can be read.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub plan: &'a CommandPlan,
    pub host: &'a dyn Host,
}

/// The new job's items that nothing has been taken over for.
pub enum Unmatched {
    /// Both jobs are ranges, so the numbers say all.
    Numbers {
        earlier_start: i64,
        new: Range<i64>,
    },
    Texts(TextIndex),
}

/// An item that is listed twice runs twice, so each success is taken over for one item only.
pub struct TextIndex {
    /// The first unmatched item with each key.
    first: HashMap<Key, u32>,
    /// For each item, the next one with the same key.
    next: Vec<u32>,
    _memory: Box<dyn Send>,
}

impl Unmatched {
    pub fn new(new: Job<'_>, total: u64, earlier: &CommandPlan) -> Result<Self, Error> {
        if let (
            &Source::Range { start, end },
            &Source::Range {
                start: earlier_start,
                ..
            },
        ) = (&new.plan.source, &earlier.source)
        {
            return Ok(Self::Numbers {
                earlier_start,
                new: start..end,
            });
        }
        if total > MAX_COMPARED_ITEMS {
            return Err(Error::Failed(format!(
                "reuse: cannot compare more than {MAX_COMPARED_ITEMS} items"
            )));
        }
        let mut index = TextIndex {
            _memory: new.host.reserve_memory(total * BYTES_PER_ITEM)?,
            first: HashMap::with_capacity(total as usize),
            next: vec![NO_ITEM; total as usize],
        };
        for (position, key) in new.keys(0..total)?.into_iter().enumerate().rev() {
            index.next[position] = index.first.insert(key, position as u32).unwrap_or(NO_ITEM);
        }
        Ok(Self::Texts(index))
    }

    /// Reads what is needed to match these items of the earlier job.
    pub fn candidates(&self, earlier: Job<'_>, items: Range<u64>) -> Result<Candidates, Error> {
        let keys = match self {
            Self::Numbers { .. } => Vec::new(),
            Self::Texts(_) => earlier.keys(items.clone())?,
        };
        Ok(Candidates {
            first: items.start,
            keys,
        })
    }

    /// Claims the new items that are the same as these earlier ones, if they all stand side by side in the same order.
    pub fn claim(&mut self, candidates: &Candidates, items: Range<u64>) -> Option<Range<u64>> {
        let count = items.end - items.start;
        let start = match self {
            Self::Numbers { earlier_start, new } => {
                let first = earlier_start.saturating_add_unsigned(items.start);
                let is_inside =
                    first >= new.start && first.saturating_add_unsigned(count) <= new.end;
                is_inside.then(|| first.abs_diff(new.start))?
            }
            Self::Texts(index) => {
                let offset = (items.start - candidates.first) as usize;
                index.claim(&candidates.keys[offset..offset + count as usize])?
            }
        };
        Some(start..start + count)
    }

    /// Whether any of these earlier items is also one of the unmatched items.
    pub fn has_any(&self, candidates: &Candidates, items: Range<u64>) -> bool {
        match self {
            Self::Numbers { earlier_start, new } => {
                let number = |index| earlier_start.saturating_add_unsigned(index);
                number(items.start) < new.end && number(items.end) > new.start
            }
            Self::Texts(index) => {
                let mut keys =
                    items.map(|item| &candidates.keys[(item - candidates.first) as usize]);
                keys.any(|key| index.first.get(key).is_some_and(|&first| first != NO_ITEM))
            }
        }
    }
}

/// The items of one of the earlier job's chunks.
pub struct Candidates {
    first: u64,
    keys: Vec<Key>,
}

impl TextIndex {
    fn claim(&mut self, keys: &[Key]) -> Option<u64> {
        let start = *self
            .first
            .get(keys.first()?)
            .filter(|&&first| first != NO_ITEM)?;
        for (claimed, key) in keys.iter().enumerate() {
            let position = start + claimed as u32;
            match self.first.get_mut(key) {
                Some(first) if *first == position => *first = self.next[position as usize],
                _ => {
                    self.give_back(start, &keys[..claimed]);
                    return None;
                }
            }
        }
        Some(start.into())
    }

    fn give_back(&mut self, start: u32, keys: &[Key]) {
        for (offset, key) in keys.iter().enumerate().rev() {
            self.first.insert(*key, start + offset as u32);
        }
    }
}

impl Job<'_> {
    fn keys(&self, items: Range<u64>) -> Result<Vec<Key>, Error> {
        if items.end - items.start > MAX_COMPARED_ITEMS {
            let cause = "reuse: the earlier job's chunks are too large to compare with a list; give a range";
            return Err(Error::Failed(cause.into()));
        }
        let source = &self.plan.source;
        let mut keys = Vec::new();
        let mut next = items.start;
        while next < items.end {
            let mut wanted = next..items.end.min(next + ITEMS_PER_READ);
            let mut inputs = Vec::new();
            if self.plan.transfer {
                inputs = transfer::read_inputs(wanted.clone(), self.host)?;
                wanted.end = next + inputs.len() as u64;
            }
            let read = source.read(wanted.clone(), self.host)?;
            for offset in 0..wanted.end - wanted.start {
                let identity = match read.get(offset) {
                    Some(item) => row::identity(source.names(), item),
                    // No real item is a lone NUL.
                    None if matches!(source, Source::None) => vec![0],
                    None => break,
                };
                keys.push(key(
                    &identity,
                    inputs.get(offset as usize).map_or(&[], |input| input),
                )?);
                next += 1;
            }
        }
        Ok(keys)
    }
}

/// An upload's id comes from its content, so an item whose files have changed gets another key.
fn key(identity: &[u8], input: &[Entry]) -> Result<Key, Error> {
    let mut hash = Context::new(&SHA256);
    hash.update(&identity.len().to_le_bytes());
    hash.update(identity);
    for entry in input {
        hash.update(&serde_json::to_vec(&(&entry.name, &entry.source))?);
    }
    Ok(*hash
        .finish()
        .as_ref()
        .first_chunk()
        .expect("a hash has 32 bytes"))
}
