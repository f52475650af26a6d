//! The names of one directory that are still to be visited, read a portion at a time.

use std::{mem::MaybeUninit, ops::ControlFlow};

use paceline_protocol::Text;
use rustix::io::Errno;

use super::disk::{Directory, Listed};
use crate::{paths, unit::Bookmark};

/// A portion of a giant directory ends at either limit.
const PORTION_NAMES: usize = 32_768;
const PORTION_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Names {
    text: Vec<u8>,
    /// The last is visited first.
    pending: Vec<Name>,
}

#[derive(Clone, Copy)]
struct Name {
    is_directory: bool,
    number: u64,
    start: u32,
    end: u32,
}

/// What reading a portion gave beside its names.
pub struct Portion {
    /// The names read so far, in this portion and before it.
    pub count: u64,
    pub unread: Option<Bookmark>,
    pub fault: Option<ReadFault>,
}

pub enum ReadFault {
    System(Errno),
    /// The last portion's end was not where it had been, so names may be missed or seen twice.
    Moved,
}

impl Names {
    pub fn of_batch(batch: &Text) -> Self {
        let mut names = Self::default();
        paths::names(&batch.0).for_each(|name| names.add(name, 0, false));
        names.pending.reverse();
        names
    }

    /// Reads the portion after a bookmark. Files come before directories, and each in the order of their
    /// inodes, which spares a cold disk most of its seeks.
    pub fn read(
        &mut self,
        directory: &Directory,
        after: &Bookmark,
        buffer: &mut [MaybeUninit<u8>],
    ) -> Portion {
        self.text.clear();
        let mut fault = None;
        let mut start = None;
        if after.count > 0 {
            let (position, is_exact) = find(directory, after, buffer);
            (start, fault) = (Some(position), (!is_exact).then_some(ReadFault::Moved));
        }
        let mut unread = None;
        let read = directory.read(
            start,
            buffer,
            |Listed {
                 name,
                 number,
                 is_directory,
                 position,
             }| {
                if name == after.name.0 {
                    return ControlFlow::Continue(());
                }
                self.add(name, number, is_directory);
                if self.pending.len() < PORTION_NAMES && self.text.len() < PORTION_BYTES {
                    return ControlFlow::Continue(());
                }
                let count = after.count + self.pending.len() as u64;
                unread = Some(Bookmark {
                    count,
                    name: Text(name.to_vec()),
                    position,
                });
                ControlFlow::Break(())
            },
        );
        self.pending
            .sort_unstable_by_key(|name| std::cmp::Reverse((name.is_directory, name.number)));
        let count = after.count + self.pending.len() as u64;
        Portion {
            count,
            unread,
            fault: read.err().map(ReadFault::System).or(fault),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    /// The most that they can take when they are handed back, escapes aside.
    pub fn bytes(&self) -> usize {
        self.text.len() + self.pending.len()
    }

    /// The next name, and whether it is known to be a directory's.
    pub fn pop(&mut self) -> Option<(&[u8], bool)> {
        let name = self.pending.pop()?;
        Some((self.text_of(name), name.is_directory))
    }

    /// The names that are known to be directories', and the others.
    pub fn remaining(&self) -> (Vec<&[u8]>, Vec<&[u8]>) {
        let of_kind = |is_directory| {
            let names = self
                .pending
                .iter()
                .rev()
                .filter(move |name| name.is_directory == is_directory);
            names.map(|&name| self.text_of(name)).collect()
        };
        (of_kind(true), of_kind(false))
    }

    fn text_of(&self, name: Name) -> &[u8] {
        &self.text[name.start as usize..name.end as usize]
    }

    fn add(&mut self, name: &[u8], number: u64, is_directory: bool) {
        let start = self.text.len() as u32;
        self.text.extend_from_slice(name);
        self.pending.push(Name {
            is_directory,
            number,
            start,
            end: self.text.len() as u32,
        });
    }
}

/// Where a bookmark's name is now, and whether just the names read so far lie before it.
///
/// Local file systems and NFS give positions that hold on every machine. Others do not, so the name at the
/// position is checked, and looked for from the start if it is another.
fn find(directory: &Directory, bookmark: &Bookmark, buffer: &mut [MaybeUninit<u8>]) -> (u64, bool) {
    let mut is_there = false;
    let sought = directory.read(Some(bookmark.position), buffer, |first| {
        is_there = first.name == bookmark.name.0;
        ControlFlow::Break(())
    });
    if sought.is_ok() && is_there {
        return (bookmark.position, true);
    }
    let (mut count, mut found) = (0, None);
    // A failure here leaves the name unfound, which the caller reports.
    let _ = directory.read(Some(0), buffer, |listed| {
        count += 1;
        found = (listed.name == bookmark.name.0).then_some(listed.position);
        if found.is_some() {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    });
    (
        found.unwrap_or(bookmark.position),
        found.is_some() && count == bookmark.count,
    )
}
