//! A repository's history, read once and kept in the job's records.

use std::{
    io::{self, BufRead},
    ops::Range,
};

use paceline_workload::{Edits, Error, Host, WHOLE_STREAM, records};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{git::Git, source::Grammar};

pub const COMMITS: &str = "commits";
pub const FILES: &str = "files";
pub const TIP: &str = "tip";

const MAX_COMMITS: u64 = 5_000_000;
const MAX_TEXT_CHARACTERS: usize = 500;
const PAGE_BYTES: usize = 64 << 10;
const BATCH_PAGES: usize = 32;

/// Commits are numbered from the oldest, and parents come before their children.
#[derive(Serialize, Deserialize)]
pub struct Commit {
    pub id: String,
    pub time: i64,
    pub author: String,
    pub subject: String,
    pub base: Base,
    pub is_merge: bool,
    /// The numbers of the files that it has and its base has not, and the reverse.
    pub added: Vec<u32>,
    pub removed: Vec<u32>,
}

/// What a commit is told as a difference from.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Base {
    FirstParent(u32),
    /// It has no parent.
    Nothing,
    /// Its parent is past `max_commits` or a shallow clone's edge, so all its files are listed, but they are not its change.
    Unknown,
}

/// One distinct content, in one language. Files are numbered in order of first appearance.
#[derive(Serialize, Deserialize)]
pub struct File {
    pub blob: String,
    pub grammar: Grammar,
    pub bytes: u64,
    pub is_at_tip: bool,
    /// Where it first appears.
    pub path: String,
    pub commit: u32,
}

#[derive(Serialize, Deserialize)]
pub struct TipFile {
    pub path: String,
    pub file: u32,
    /// The commits, merges aside, that touch this path.
    pub changes: u32,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Pinned {
    pub tip: String,
    pub commits: u64,
    pub files: u64,
    pub is_shallow: bool,
}

/// The entries of one of these streams that lie in the range.
pub fn entries<'a, T: DeserializeOwned + 'a>(
    host: &'a dyn Host,
    stream: &'a str,
    range: Range<u64>,
) -> impl Iterator<Item = Result<T, Error>> + 'a {
    records(host, stream, range.clone()).flat_map(move |record| {
        let page = record.and_then(|record| {
            let (mut rest, mut entries) = (&record.data[..], Vec::new());
            for index in record.range {
                let (entry, after) = postcard::take_from_bytes(rest).map_err(io::Error::other)?;
                entries.extend(range.contains(&index).then_some(Ok(entry)));
                rest = after;
            }
            Ok(entries)
        });
        page.unwrap_or_else(|error| vec![Err(error.into())])
    })
}

/// `grammar` says which paths are measured, and as what.
pub fn pin(
    git: &Git<'_>,
    host: &dyn Host,
    rev: &str,
    max_commits: Option<u64>,
    grammar: &dyn Fn(&[u8]) -> Option<Grammar>,
) -> Result<Pinned, Error> {
    let tip = resolve(git, rev)?;
    let (mut commits, trees) = list_commits(git, &tip, max_commits)?;
    let is_shallow = git.text(&["rev-parse", "--is-shallow-repository"])? == "true";
    for commit in commits.iter_mut().filter(|commit| is_shallow && commit.base == Base::Nothing) {
        if names_a_parent(git, &commit.id)? {
            commit.base = Base::Unknown;
        }
    }
    let empty = git.text(&["hash-object", "-t", "tree", "--stdin"])?;
    let mut pairs = String::new();
    for (commit, tree) in commits.iter().zip(&trees) {
        let base = if let Base::FirstParent(parent) = commit.base { &trees[parent as usize] } else { &empty };
        pairs += &format!("{base} {tree}\n");
    }
    pairs += &format!("{empty} {}\n", trees[trees.len() - 1]);

    let count = commits.len() as u64;
    let mut reader = Differences {
        grammar,
        numbers: FxHashMap::default(),
        files: Vec::new(),
        changes: FxHashMap::default(),
    };
    let at_tip = git.read(
        &["diff-tree", "--stdin", "-r", "-z", "--raw", "--no-renames", "--no-abbrev"],
        pairs.as_bytes(),
        |out| {
            let mut pages = Pages::new(host, COMMITS);
            for (number, mut commit) in (0..).zip(commits) {
                reader.read_commit(out, number, &mut commit)?;
                pages.push(&commit)?;
            }
            pages.finish()?;
            reader.read_tip(out)
        },
    )?;
    let mut files = reader.files;
    measure(git, &mut files)?;
    Pages::write_all(host, FILES, &files)?;
    Pages::write_all(host, TIP, &at_tip)?;
    Ok(Pinned { tip, commits: count, files: files.len() as u64, is_shallow })
}

fn resolve(git: &Git<'_>, rev: &str) -> Result<String, Error> {
    git.text(&["rev-parse", "--verify", "--quiet", &format!("{rev}^{{commit}}")]).or_else(|_| {
        let is_empty = git.text(&["for-each-ref", "--count=1"])?.is_empty();
        let cause =
            if is_empty { "is empty: it has no commits".into() } else { format!("has no revision {rev:?}") };
        Err(Error::Failed(format!("the repository {cause}")))
    })
}

/// Git lists a commit at the edge of a shallow clone as a root, but its object still has the parent.
fn names_a_parent(git: &Git<'_>, commit: &str) -> Result<bool, Error> {
    git.read(&["cat-file", "commit", commit], &[], |out| {
        let lines: Vec<_> = out.split(b'\n').collect::<Result<_, _>>()?;
        Ok(lines.get(1).is_some_and(|line| line.starts_with(b"parent ")))
    })
}

/// The commits without their files, and their trees.
fn list_commits(git: &Git<'_>, tip: &str, most: Option<u64>) -> Result<(Vec<Commit>, Vec<String>), Error> {
    let most = format!("--max-count={}", most.unwrap_or(u64::MAX).min(MAX_COMMITS + 1));
    let format = "--format=%T%x00%P%x00%ct%x00%an%x00%s";
    let (mut commits, mut trees, mut numbers) = (Vec::new(), Vec::new(), FxHashMap::default());
    git.read(
        &["rev-list", "--date-order", "--reverse", "--encoding=UTF-8", &most, format, tip, "--"],
        &[],
        |out| {
            let mut lines = out.split(b'\n');
            while let (Some(heading), Some(line)) = (lines.next().transpose()?, lines.next().transpose()?) {
                let id = String::from_utf8_lossy(&heading).trim_start_matches("commit ").to_owned();
                let mut fields = line.splitn(5, |&byte| byte == 0).map(String::from_utf8_lossy);
                let [tree, parents, time, author, subject] =
                    [(); 5].map(|()| fields.next().unwrap_or_default());
                let base = match parents.split_whitespace().next() {
                    Some(first) => {
                        numbers.get(first).map_or(Base::Unknown, |&number| Base::FirstParent(number))
                    }
                    None => Base::Nothing,
                };
                numbers.insert(id.clone(), commits.len() as u32);
                let [author, subject] =
                    [author, subject].map(|text| text.chars().take(MAX_TEXT_CHARACTERS).collect());
                let (time, is_merge) = (time.parse().unwrap_or(0), parents.contains(' '));
                commits.push(Commit {
                    id,
                    time,
                    author,
                    subject,
                    base,
                    is_merge,
                    added: vec![],
                    removed: vec![],
                });
                trees.push(tree.into_owned());
            }
            Ok(())
        },
    )?;
    if !(1..=MAX_COMMITS).contains(&(commits.len() as u64)) {
        return Err(Error::Failed(format!("a job takes 1 to {MAX_COMMITS} commits; give max_commits")));
    }
    Ok((commits, trees))
}

/// Learns the files' sizes, and that they are all there.
fn measure(git: &Git<'_>, files: &mut [File]) -> Result<(), Error> {
    let blobs: String = files.iter().flat_map(|file| [&file.blob, "\n"]).collect();
    git.read(&["cat-file", "--buffer", "--batch-check=%(objectsize)"], blobs.as_bytes(), |out| {
        let mut lines = out.lines();
        files.iter_mut().try_for_each(|file| {
            let missing = || {
                Error::Failed(format!(
                    "the repository lacks a version of {}; is it a partial clone?",
                    file.path
                ))
            };
            file.bytes = lines.next().transpose()?.and_then(|size| size.parse().ok()).ok_or_else(missing)?;
            Ok(())
        })
    })
}

/// Reads what `git diff-tree` says of one pair of trees after another.
struct Differences<'a> {
    grammar: &'a dyn Fn(&[u8]) -> Option<Grammar>,
    numbers: FxHashMap<(String, Grammar), u32>,
    files: Vec<File>,
    changes: FxHashMap<Vec<u8>, u32>,
}

impl Differences<'_> {
    fn read_commit(&mut self, out: &mut dyn BufRead, number: u32, commit: &mut Commit) -> io::Result<()> {
        let is_a_change = !commit.is_merge && commit.base != Base::Unknown;
        self.read_pair(out, number, |this, path, [old, new]| {
            commit.removed.extend(old);
            commit.added.extend(new);
            if is_a_change && old != new {
                *this.changes.entry(path.into()).or_default() += 1;
            }
        })
    }

    fn read_tip(&mut self, out: &mut dyn BufRead) -> Result<Vec<TipFile>, Error> {
        let mut at_tip = Vec::new();
        self.read_pair(out, 0, |this, path, [_, new]| {
            let Some(file) = new else { return };
            this.files[file as usize].is_at_tip = true;
            let changes = this.changes.get(path).copied().unwrap_or(0);
            at_tip.push(TipFile { path: String::from_utf8_lossy(path).into(), file, changes });
        })?;
        Ok(at_tip)
    }

    /// A line that names the trees, and then `:MODE MODE BLOB BLOB STATUS\0PATH\0` for each difference.
    fn read_pair(
        &mut self,
        out: &mut dyn BufRead,
        commit: u32,
        mut each: impl FnMut(&mut Self, &[u8], [Option<u32>; 2]),
    ) -> io::Result<()> {
        if out.skip_until(b'\n')? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let (mut entry, mut path) = (Vec::new(), Vec::new());
        while out.fill_buf()?.starts_with(b":") {
            for field in [&mut entry, &mut path] {
                field.clear();
                out.read_until(0, field)?;
                field.pop();
            }
            let Some(grammar) = (self.grammar)(&path) else { continue };
            let words: Vec<_> = str::from_utf8(&entry[1..]).map_err(io::Error::other)?.split(' ').collect();
            let [old_mode, new_mode, old, new, ..] = words[..] else {
                return Err(io::ErrorKind::InvalidData.into());
            };
            // Only regular files count: not links, and not submodules.
            let files = [(old_mode, old), (new_mode, new)].map(|(mode, blob)| {
                mode.starts_with("100").then(|| {
                    *self.numbers.entry((blob.into(), grammar)).or_insert_with(|| {
                        let path = String::from_utf8_lossy(&path).into();
                        self.files.push(File {
                            blob: blob.into(),
                            grammar,
                            bytes: 0,
                            is_at_tip: false,
                            path,
                            commit,
                        });
                        self.files.len() as u32 - 1
                    })
                })
            });
            each(self, &path, files);
        }
        Ok(())
    }
}

/// Packs entries into records, and commits them a few at a time.
struct Pages<'a> {
    host: &'a dyn Host,
    stream: &'static str,
    edits: Edits,
    page: Vec<u8>,
    range: Range<u64>,
}

impl<'a> Pages<'a> {
    /// It first clears what an interrupted preparation has left.
    fn new(host: &'a dyn Host, stream: &'static str) -> Self {
        let mut edits = Edits::default();
        edits.remove(stream, WHOLE_STREAM);
        Self { host, stream, edits, page: Vec::new(), range: 0..0 }
    }

    fn write_all(host: &'a dyn Host, stream: &'static str, entries: &[impl Serialize]) -> io::Result<()> {
        let mut pages = Self::new(host, stream);
        entries.iter().try_for_each(|entry| pages.push(entry))?;
        pages.finish()
    }

    fn push(&mut self, entry: &impl Serialize) -> io::Result<()> {
        if self.page.len() >= PAGE_BYTES {
            self.edits.put(self.stream, self.range.clone(), std::mem::take(&mut self.page));
            self.range.start = self.range.end;
        }
        if self.edits.0.len() >= BATCH_PAGES {
            self.host.write(std::mem::take(&mut self.edits))?;
        }
        self.page = postcard::to_extend(entry, std::mem::take(&mut self.page)).map_err(io::Error::other)?;
        self.range.end += 1;
        Ok(())
    }

    fn finish(mut self) -> io::Result<()> {
        if !self.range.is_empty() {
            self.edits.put(self.stream, self.range, self.page);
        }
        self.host.write(self.edits)
    }
}
