//! The names of one directory that are still to be visited, read a portion at a time.

use std::{cmp::Reverse, mem::MaybeUninit, ops::ControlFlow};

use paceline_protocol::Text;
use rustix::io::Errno;

use super::{disk::Directory, watch::Watch};
use crate::{paths, unit::Bookmark};

/// A portion of a giant directory ends at either limit.
const PORTION_NAMES: usize = 32_768;
const PORTION_BYTES: usize = 1 << 20;
/// Most directories fit in this much room, which spares them from growing it step by step.
const USUAL_NAMES: usize = 32;
const USUAL_NAME_BYTES: usize = 24;

/// The names that have been read and not yet visited.
#[derive(Default)]
pub struct Names {
    /// The bytes of all the portion's names, end to end.
    text: Vec<u8>,
    /// The last is visited first.
    pending: Vec<Pending>,
}

#[derive(Clone, Copy)]
struct Pending {
    is_directory: bool,
    /// The inode's number.
    number: u64,
    /// Where the name starts in `text`.
    start: u32,
    end: u32,
}

/// A name to visit.
#[derive(Clone, Copy)]
pub struct Name<'a> {
    pub text: &'a [u8],
    /// Whether it is known to be a directory's.
    pub is_directory: bool,
}

/// What reading a portion gave beside its names.
pub struct Portion {
    /// The names read so far, in this portion and before it.
    pub count: u64,
    /// Where to read on, unless the directory has ended.
    pub unread: Option<Bookmark>,
    pub fault: Option<ReadFault>,
}

/// Why a portion may not be right.
pub enum ReadFault {
    System(Errno),
    /// The last portion's end was not where it had been, so names may be missed or seen twice.
    Moved,
}

impl Names {
    /// The names of a [`Unit::Names`](crate::unit::Unit::Names), to be visited in their order.
    pub fn of_batch(batch: &Text) -> Self {
        let mut names = Self::default();
        for name in paths::names(&batch.0) {
            names.add(name, 0, false);
        }
        names.pending.reverse();
        names
    }

    /// Reads the portion after a bookmark. Files come before directories, and each in the order of
    /// their inodes, which spares a cold disk most of its seeks.
    pub fn read(
        &mut self,
        directory: &Directory,
        after: &Bookmark,
        buffer: &mut [MaybeUninit<u8>],
        watch: &Watch,
    ) -> Portion {
        self.text.clear();
        self.text.reserve(USUAL_NAMES * USUAL_NAME_BYTES);
        self.pending.reserve(USUAL_NAMES);
        let mut fault = None;
        let mut start = None;
        if after.count > 0 {
            let found = find(directory, after, buffer, watch);
            start = Some(found.position);
            if !found.is_exact {
                fault = Some(ReadFault::Moved);
            }
        }
        let mut unread = None;
        let read = directory.read(start, buffer, |listed| {
            watch.note_answer();
            if listed.name == after.name.0 {
                return ControlFlow::Continue(());
            }
            self.add(listed.name, listed.number, listed.is_directory);
            if self.pending.len() < PORTION_NAMES && self.text.len() < PORTION_BYTES {
                return ControlFlow::Continue(());
            }
            unread = Some(Bookmark {
                count: after.count + self.pending.len() as u64,
                name: Text(listed.name.to_vec()),
                position: listed.position,
            });
            ControlFlow::Break(())
        });
        if let Err(errno) = read {
            fault = Some(ReadFault::System(errno));
        }
        self.pending
            .sort_unstable_by_key(|name| Reverse((name.is_directory, name.number)));
        let count = after.count + self.pending.len() as u64;
        Portion {
            count,
            unread,
            fault,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    /// The most that they can take when they are handed back, escapes aside.
    pub fn bytes(&self) -> usize {
        self.text.len() + self.pending.len()
    }

    /// Takes the next name to visit.
    pub fn pop(&mut self) -> Option<Name<'_>> {
        let name = self.pending.pop()?;
        Some(Name {
            text: self.text_of(name),
            is_directory: name.is_directory,
        })
    }

    /// The names that are known to be directories', in the order of visiting.
    pub fn remaining_directories(&self) -> Vec<&[u8]> {
        self.remaining(|name| name.is_directory)
    }

    /// The names that are not known to be directories', in the order of visiting.
    pub fn remaining_others(&self) -> Vec<&[u8]> {
        self.remaining(|name| !name.is_directory)
    }

    fn remaining(&self, is_wanted: impl Fn(&Pending) -> bool) -> Vec<&[u8]> {
        let names = self.pending.iter().rev().copied().filter(is_wanted);
        names.map(|name| self.text_of(name)).collect()
    }

    fn text_of(&self, name: Pending) -> &[u8] {
        &self.text[name.start as usize..name.end as usize]
    }

    fn add(&mut self, name: &[u8], number: u64, is_directory: bool) {
        let start = self.text.len() as u32;
        self.text.extend_from_slice(name);
        self.pending.push(Pending {
            is_directory,
            number,
            start,
            end: self.text.len() as u32,
        });
    }
}

/// Where to go on reading after a bookmark.
struct Found {
    position: u64,
    /// Whether just the names read so far lie before it.
    is_exact: bool,
}

/// Finds a bookmark's name again.
///
/// Local file systems and NFS give positions that hold on every machine. Others do not, so the name
/// at the position is checked, and looked for from the start if it is another.
fn find(
    directory: &Directory,
    bookmark: &Bookmark,
    buffer: &mut [MaybeUninit<u8>],
    watch: &Watch,
) -> Found {
    let mut is_there = false;
    let sought = directory.read(Some(bookmark.position), buffer, |first| {
        watch.note_answer();
        is_there = first.name == bookmark.name.0;
        ControlFlow::Break(())
    });
    let mut found = Found {
        position: bookmark.position,
        is_exact: sought.is_ok() && is_there,
    };
    if found.is_exact {
        return found;
    }
    let mut count = 0;
    // A failure here leaves the name unfound, which the caller reports.
    let _ = directory.read(Some(0), buffer, |listed| {
        watch.note_answer();
        count += 1;
        if listed.name != bookmark.name.0 {
            return ControlFlow::Continue(());
        }
        found.position = listed.position;
        found.is_exact = count == bookmark.count;
        ControlFlow::Break(())
    });
    found
}
