//! A finished walk in the format that `ncdu -f` opens: <https://dev.yorhel.nl/ncdu/jsonfmt>.
//!
//! It has every directory, and the entries of the walk's listing. The other entries of a directory
//! become one item, so every total is right.

use std::io::{self, Write};

use paceline_workload::{Error, Host};

use super::directories::no_such_directory;
use crate::{
    path_rows::Totals,
    paths,
    tree::{Node, Scope, Step, Tree, add_listing, add_walk},
    walk::Walk,
};

/// The sides of the tree. A directory's `WALKED` side includes the listed entries in it.
const WALKED: usize = 0;
const LISTED: usize = 1;

pub fn write(
    walk: &Walk,
    scope: &Scope,
    host: &dyn Host,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let mut tree = Tree::<2>::new(host)?;
    if !add_walk(&mut tree, WALKED, scope, host)? {
        return Err(no_such_directory(scope));
    }
    add_listing(&mut tree, LISTED, scope, host)?;

    let version = env!("CARGO_PKG_VERSION");
    let time = walk.as_of;
    write!(
        out,
        r#"[1,0,{{"progname":"paceline","progver":"{version}","timestamp":{time}}}"#
    )?;
    let mut export = Export {
        out,
        open: Vec::new(),
    };
    let top_len = scope.common_directory().len();
    tree.traverse(
        |_| top_len,
        |step, path, node| export.visit(step, path, node),
    )?;
    Ok(out.write_all(b"]\n")?)
}

/// Entries that are not directories, and their space.
#[derive(Clone, Copy, Default)]
struct Leaves {
    count: u64,
    bytes: u64,
    disk_bytes: u64,
}

impl Leaves {
    fn of(totals: Totals) -> Self {
        Self {
            count: totals.leaves(),
            bytes: totals.bytes,
            disk_bytes: totals
                .disk_bytes
                .saturating_sub(totals.directory_disk_bytes),
        }
    }

    fn add(&mut self, more: Self) {
        self.count = self.count.saturating_add(more.count);
        self.bytes = self.bytes.saturating_add(more.bytes);
        self.disk_bytes = self.disk_bytes.saturating_add(more.disk_bytes);
    }

    fn remove(&mut self, part: Self) {
        self.count = self.count.saturating_sub(part.count);
        self.bytes = self.bytes.saturating_sub(part.bytes);
        self.disk_bytes = self.disk_bytes.saturating_sub(part.disk_bytes);
    }
}

struct Export<'a> {
    out: &'a mut dyn Write,
    /// For each directory that has been entered and not left, what has no item of its own yet.
    open: Vec<Leaves>,
}

impl Export<'_> {
    fn visit(&mut self, step: Step, path: &[u8], node: &Node<2>) -> io::Result<()> {
        let is_directory = node.has_children || node.own[WALKED].directories > 0;
        match step {
            Step::Enter if is_directory => self.open_directory(path, node.own[WALKED]),
            Step::Leave if is_directory => self.close_directory(),
            // The top of an export must be a directory, even if the walk's root is a file.
            Step::Enter if node.depth == 0 => {
                self.open_directory(paths::parent(path), Totals::default())?;
                self.add_leaf(path, node)?;
                self.close_directory()
            }
            Step::Enter => self.add_leaf(path, node),
            Step::Leave => Ok(()),
        }
    }

    fn open_directory(&mut self, path: &[u8], own: Totals) -> io::Result<()> {
        let name = if self.open.is_empty() {
            path
        } else {
            paths::name(path)
        };
        self.open.push(Leaves::of(own));
        let space = Leaves {
            disk_bytes: own.directory_disk_bytes,
            ..Leaves::default()
        };
        self.out.write_all(b",\n[")?;
        self.write_item(name, space, error_flag(own))
    }

    fn close_directory(&mut self) -> io::Result<()> {
        let rest = self.open.pop().expect("an open directory");
        if rest.count > 0 || rest.bytes > 0 || rest.disk_bytes > 0 {
            let noun = if rest.count == 1 { "file" } else { "files" };
            let name = format!("({} {noun}, not listed)", rest.count);
            self.out.write_all(b",\n")?;
            self.write_item(name.as_bytes(), rest, "")?;
        }
        self.out.write_all(b"]")
    }

    /// For a path that is a listed entry, a root, an error, or the place of a hard link's space.
    fn add_leaf(&mut self, path: &[u8], node: &Node<2>) -> io::Result<()> {
        let [walked, listed] = node.own;
        let rest = self.open.last_mut().expect("an open directory");
        let mut space = Leaves::of(walked);
        // Only a root is counted at its own path. Any other entry is counted in its directory.
        let is_root = walked.leaves() > 0;
        if !is_root {
            if listed.leaves() == 0 && walked.errors == 0 {
                rest.add(space);
                return Ok(());
            }
            rest.remove(Leaves::of(listed));
            space.add(Leaves::of(listed));
        }
        let flag = if listed.leaves() > listed.files {
            r#","notreg":true"#
        } else {
            error_flag(walked)
        };
        self.out.write_all(b",\n")?;
        self.write_item(paths::name(path), space, flag)
    }

    /// A name that is not UTF-8 keeps its bytes, as in ncdu's own exports.
    fn write_item(&mut self, name: &[u8], space: Leaves, flag: &str) -> io::Result<()> {
        let mut item = br#"{"name":""#.to_vec();
        for &byte in name {
            match byte {
                b'"' | b'\\' => item.extend([b'\\', byte]),
                0..0x20 | 0x7f => write!(item, "\\u{byte:04x}")?,
                _ => item.push(byte),
            }
        }
        // ncdu refuses a size that does not fit a signed number.
        let bytes = space.bytes.min(i64::MAX as u64);
        let disk_bytes = space.disk_bytes.min(i64::MAX as u64);
        write!(item, r#"","asize":{bytes},"dsize":{disk_bytes}{flag}}}"#)?;
        self.out.write_all(&item)
    }
}

fn error_flag(totals: Totals) -> &'static str {
    if totals.errors > 0 {
        r#","read_error":true"#
    } else {
        ""
    }
}
