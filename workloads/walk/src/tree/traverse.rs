//! Gathers rows in any order, and then goes through them as a tree.

use std::io;

use paceline_workload::Host;

use super::sorter::Sorter;
use crate::{
    path_rows::{Totals, add_each},
    paths,
};

/// The memory of one sorter. A tree has two at most: one for its rows, and one for hard links.
pub(super) const SORTER_BYTES: usize = 16 << 20;

/// Paths with `N` totals each, such as those of two walks.
pub struct Tree<const N: usize> {
    /// A key is a path with NULs for its slashes, so a directory's subtree follows it directly.
    sorter: Sorter<N>,
    /// Is used again for each key, to spare an allocation.
    key: Vec<u8>,
    /// The scheduler's memory, which goes back when the tree is dropped.
    _reservation: Box<dyn Send>,
}

/// One path of a tree.
#[derive(Clone, Copy)]
pub struct Node<const N: usize> {
    path_len: usize,
    /// The number of levels below its top.
    pub depth: usize,
    /// What was added at this very path.
    pub own: [Totals; N],
    /// That, and what has been passed so far under it.
    pub sums: [Totals; N],
    pub has_children: bool,
}

/// Whether the way through the tree reaches a node, or has passed all that is under it.
#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    Enter,
    Leave,
}

impl<const N: usize> Tree<N> {
    /// Waits until the scheduler can spare the memory.
    pub fn new(host: &dyn Host) -> io::Result<Self> {
        Ok(Self {
            _reservation: host.reserve_memory(2 * SORTER_BYTES as u64)?,
            sorter: Sorter::new(host.cache_dir(), SORTER_BYTES),
            key: Vec::new(),
        })
    }

    /// Adds to one of a path's `N` totals.
    pub(super) fn add(&mut self, path: &[u8], side: usize, totals: Totals) -> io::Result<()> {
        let mut row = [Totals::default(); N];
        row[side] = totals;
        self.key.clear();
        self.key.extend_from_slice(path);
        replace(&mut self.key, b'/', 0);
        self.sorter.add(&self.key, row)
    }

    /// Visits each path twice, depth first and in order of names. `top_len` says how many bytes of
    /// a path are its top. A directory on the way is visited even if nothing was added at it.
    pub fn traverse(
        self,
        top_len: impl Fn(&[u8]) -> usize,
        visit: impl FnMut(Step, &[u8], &Node<N>) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut way = Way {
            path: Vec::new(),
            nodes: Vec::new(),
            visit,
        };
        let rows = self.sorter.finish()?.map(|row| {
            let (mut path, own) = row?;
            replace(&mut path, 0, b'/');
            io::Result::Ok((path, own))
        });
        let mut rows = rows.peekable();
        while let Some(row) = rows.next() {
            let (path, own) = row?;
            while !way.nodes.is_empty() && paths::beneath(&path, &way.path).is_none() {
                way.leave()?;
            }
            let ancestors = paths::lineage(&path, top_len(&path)).skip(way.nodes.len());
            for ancestor in ancestors.filter(|it| it.len() < path.len()) {
                way.enter(ancestor, [Totals::default(); N], true)?;
            }
            let has_children = match rows.peek() {
                Some(Ok((next, _))) => paths::beneath(next, &path).is_some(),
                _ => false,
            };
            way.enter(&path, own, has_children)?;
        }
        while !way.nodes.is_empty() {
            way.leave()?;
        }
        Ok(())
    }
}

/// The nodes from a top down to the one that is being visited.
struct Way<const N: usize, Visit> {
    /// The last node's path.
    path: Vec<u8>,
    nodes: Vec<Node<N>>,
    visit: Visit,
}

impl<const N: usize, Visit: FnMut(Step, &[u8], &Node<N>) -> io::Result<()>> Way<N, Visit> {
    fn enter(&mut self, path: &[u8], own: [Totals; N], has_children: bool) -> io::Result<()> {
        let node = Node {
            path_len: path.len(),
            depth: self.nodes.len(),
            own,
            sums: own,
            has_children,
        };
        self.nodes.push(node);
        path.clone_into(&mut self.path);
        (self.visit)(Step::Enter, path, &node)
    }

    fn leave(&mut self) -> io::Result<()> {
        let node = self.nodes.pop().expect("a node to leave");
        (self.visit)(Step::Leave, &self.path, &node)?;
        if let Some(parent) = self.nodes.last_mut() {
            add_each(&mut parent.sums, node.sums);
            self.path.truncate(parent.path_len);
        }
        Ok(())
    }
}

fn replace(bytes: &mut [u8], from: u8, to: u8) {
    for byte in bytes.iter_mut().filter(|byte| **byte == from) {
        *byte = to;
    }
}
