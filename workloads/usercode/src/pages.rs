//! A list of items of any length, kept in a job's records so that a chunk reads only its own.

use std::{io, mem, ops::Range};

use paceline_workload::{Edits, Error, Host, WHOLE_STREAM, records};

/// The stream of a job's items. Others may have something more for each item.
pub const ITEMS: &str = "items";
/// A page takes no further item once it has this much.
const PAGE_BYTES: usize = 16 << 10;
/// Full pages are worth a commit once they have this much.
const BATCH_BYTES: usize = 1 << 20;
/// A chunk's params take no further item once their items have this much.
pub const CHUNK_ITEM_BYTES: usize = 1 << 20;

/// Packs items into pages. Each item is its length, as four bytes, and then itself.
pub struct PageWriter {
    stream: &'static str,
    /// The full pages that are not yet committed.
    edits: Edits,
    /// The size of the pages in `edits`.
    edit_bytes: usize,
    /// The page that is being filled.
    page: Vec<u8>,
    /// The positions of the items in `page`.
    page_items: Range<u64>,
}

impl Default for PageWriter {
    fn default() -> Self {
        Self::new(ITEMS)
    }
}

impl PageWriter {
    /// A writer that first clears what an interrupted one has left.
    pub fn new(stream: &'static str) -> Self {
        let mut writer = Self::appending(stream, 0);
        writer.edits.remove(stream, WHOLE_STREAM);
        writer
    }

    /// A writer that goes on after this many stored items.
    pub fn appending(stream: &'static str, stored: u64) -> Self {
        Self {
            stream,
            edits: Edits::default(),
            edit_bytes: 0,
            page: Vec::new(),
            page_items: stored..stored,
        }
    }

    /// Adds an item at the end of the list.
    ///
    /// # Panics
    /// If the item has 4 GiB or more.
    pub fn push(&mut self, item: &[u8]) {
        let length = u32::try_from(item.len()).expect("an item under 4 GiB");
        self.page.extend(length.to_le_bytes());
        self.page.extend(item);
        self.page_items.end += 1;
        if self.page.len() >= PAGE_BYTES {
            self.close_page();
        }
    }

    /// How many items the list has.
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
            self.close_page();
        }
        self.edits
    }

    /// Commits the pages that were not spilled, and returns the length of the whole list.
    pub fn commit(self, host: &dyn Host) -> io::Result<u64> {
        let count = self.count();
        host.write(self.finish())?;
        Ok(count)
    }

    fn close_page(&mut self) {
        let page = mem::take(&mut self.page);
        self.edit_bytes += page.len();
        self.edits.put(self.stream, self.page_items.clone(), page);
        self.page_items.start = self.page_items.end;
    }
}

/// Reads items from the start of `range`: at least one, and no further one once they fill
/// `max_bytes`.
pub fn read(host: &dyn Host, range: Range<u64>, max_bytes: usize) -> io::Result<Vec<Vec<u8>>> {
    read_stream(host, ITEMS, range, max_bytes)
}

/// As [`read`], from any stream of pages.
pub fn read_stream(
    host: &dyn Host,
    stream: &str,
    range: Range<u64>,
    max_bytes: usize,
) -> io::Result<Vec<Vec<u8>>> {
    let mut items = Vec::new();
    if range.is_empty() {
        return Ok(items);
    }
    let damaged = || {
        let cause = format!("the stored items {range:?} are missing or damaged");
        io::Error::new(io::ErrorKind::InvalidData, cause)
    };
    let mut bytes = 0;
    for page in records(host, stream, range.clone()) {
        let page = page?;
        let mut unread = &page.data[..];
        for index in page.range {
            let item = next_item(&mut unread).ok_or_else(damaged)?;
            let wanted = range.start + items.len() as u64;
            if index != wanted {
                continue;
            }
            items.push(item.to_vec());
            bytes += size_of::<u32>() + item.len();
            if bytes >= max_bytes || index + 1 == range.end {
                return Ok(items);
            }
        }
    }
    Err(damaged())
}

/// Takes one item off the front of a page, unless the page ends within it.
fn next_item<'a>(unread: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, after_length) = unread.split_first_chunk()?;
    let length = u32::from_le_bytes(*length) as usize;
    let (item, after_item) = after_length.split_at_checked(length)?;
    *unread = after_item;
    Some(item)
}

/// The error of a plan that is asked to prepare a job whose draft had counted its items.
pub fn nothing_to_prepare() -> Error {
    Error::Failed("this job's items need no preparing".into())
}
