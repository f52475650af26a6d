//! A list of items of any length, kept in a job's records so that a chunk reads only its own.

use std::{io, mem, ops::Range};

use paceline_workload::{Edits, Host, WHOLE_STREAM, records};

const STREAM: &str = "items";
const PAGE_BYTES: usize = 16 << 10;
const BATCH_BYTES: usize = 1 << 20;

/// Packs items into pages. Each item is its length, as four bytes, and then itself.
pub struct PageWriter {
    edits: Edits,
    edit_bytes: usize,
    page: Vec<u8>,
    page_items: Range<u64>,
}

impl Default for PageWriter {
    /// A writer that first clears what an interrupted one has left.
    fn default() -> Self {
        let mut edits = Edits::default();
        edits.remove(STREAM, WHOLE_STREAM);
        Self {
            edits,
            edit_bytes: 0,
            page: Vec::new(),
            page_items: 0..0,
        }
    }
}

impl PageWriter {
    /// # Panics
    /// If the item has 4 GiB or more.
    pub fn push(&mut self, item: &[u8]) {
        let length = u32::try_from(item.len()).expect("an item under 4 GiB");
        self.page.extend(length.to_le_bytes());
        self.page.extend(item);
        self.page_items.end += 1;
        if self.page.len() >= PAGE_BYTES {
            self.turn_page();
        }
    }

    pub fn count(&self) -> u64 {
        self.page_items.end
    }

    /// Commits the full pages once they are worth a commit, so that a long list needs little memory.
    pub fn spill(&mut self, host: &dyn Host) -> io::Result<()> {
        if self.edit_bytes < BATCH_BYTES {
            return Ok(());
        }
        self.edit_bytes = 0;
        host.write(mem::take(&mut self.edits))
    }

    /// The pages that were not spilled.
    pub fn finish(mut self) -> Edits {
        if !self.page.is_empty() {
            self.turn_page();
        }
        self.edits
    }

    fn turn_page(&mut self) {
        self.edit_bytes += self.page.len();
        self.edits
            .put(STREAM, self.page_items.clone(), mem::take(&mut self.page));
        self.page_items.start = self.page_items.end;
    }
}

/// Reads items from the start of `range`: at least one, and no further one once they fill `max_bytes`.
pub fn read(host: &dyn Host, range: Range<u64>, max_bytes: usize) -> io::Result<Vec<Vec<u8>>> {
    let damaged = || io::Error::other(format!("the stored items {range:?} are missing or damaged"));
    let (mut items, mut bytes) = (Vec::new(), 0);
    for page in records(host, STREAM, range.clone()) {
        let page = page?;
        let mut rest = &page.data[..];
        for index in page.range {
            let (length, after) = rest.split_first_chunk().ok_or_else(damaged)?;
            let (item, after) = after
                .split_at_checked(u32::from_le_bytes(*length) as usize)
                .ok_or_else(damaged)?;
            rest = after;
            if index == range.start + items.len() as u64 {
                items.push(item.to_vec());
                bytes += length.len() + item.len();
                if bytes >= max_bytes || index + 1 == range.end {
                    return Ok(items);
                }
            }
        }
    }
    if range.is_empty() {
        Ok(items)
    } else {
        Err(damaged())
    }
}
