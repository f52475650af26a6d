//! A repository's history, read once and kept in the job's records.

mod differences;
mod pages;

use std::io::BufRead;

use differences::Differences;
use paceline_workload::{Error, Host};
use pages::Pages;
pub use pages::entries;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::{git::Git, source::Grammar};

pub const COMMITS: &str = "commits";
pub const FILES: &str = "files";
/// Each file's number, in order of first appearance.
pub const NUMBERS: &str = "numbers";
pub const TIP: &str = "tip";

const MAX_COMMITS: u64 = 5_000_000;
const MAX_TEXT_CHARACTERS: usize = 500;
/// The history is scored in up to this many eras, so that a long job has rows to show while it runs.
const ERAS: usize = 16;
const FILES_IN_SHORTEST_ERA: usize = 8192;

/// Commits are numbered from the oldest, and parents come before their children.
#[derive(Serialize, Deserialize)]
pub struct Commit {
    pub id: String,
    pub time: i64,
    pub author: String,
    pub subject: String,
    pub base: Base,
    pub is_merge: bool,
    /// The files that it has and its base has not, and the reverse, as places in [`NUMBERS`].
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

/// One distinct content, in one language.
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
    /// The folder of git's objects, from the repository's.
    pub objects: String,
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
    for commit in commits
        .iter_mut()
        .filter(|commit| is_shallow && commit.base == Base::Nothing)
    {
        if names_a_parent(git, &commit.id)? {
            commit.base = Base::Unknown;
        }
    }
    let empty = git.text(&["hash-object", "-t", "tree", "--stdin"])?;
    let mut pairs = String::new();
    for (commit, tree) in commits.iter().zip(&trees) {
        let base = if let Base::FirstParent(parent) = commit.base {
            &trees[parent as usize]
        } else {
            &empty
        };
        pairs += &format!("{base} {tree}\n");
    }
    pairs += &format!("{empty} {}\n", trees[trees.len() - 1]);

    let count = commits.len() as u64;
    let mut reader = Differences::new(grammar);
    let mut at_tip = git.read(
        &[
            "diff-tree",
            "--stdin",
            "-r",
            "-z",
            "--raw",
            "--no-renames",
            "--no-abbrev",
        ],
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
    let (mut files, numbers) = number(reader.files);
    at_tip
        .iter_mut()
        .for_each(|tip| tip.file = numbers[tip.file as usize]);
    Pages::write_all(host, NUMBERS, &numbers)?;
    measure(git, &mut files)?;
    Pages::write_all(host, FILES, &files)?;
    Pages::write_all(host, TIP, &at_tip)?;
    let objects = git.text(&["rev-parse", "--git-path", "objects"])?;
    Ok(Pinned {
        tip,
        commits: count,
        files: files.len() as u64,
        is_shallow,
        objects,
    })
}

/// Within an era, the versions of a file get neighbouring numbers, since git keeps them as deltas of one another.
fn number(files: Vec<File>) -> (Vec<File>, Vec<u32>) {
    let (era, mut numbers) = (
        files.len().div_ceil(ERAS).max(FILES_IN_SHORTEST_ERA),
        vec![0; files.len()],
    );
    let mut placed = Vec::from_iter(files.into_iter().enumerate());
    for era in placed.chunks_mut(era) {
        // The name comes first, so that a file stays together when it is moved.
        era.sort_by_cached_key(|(_, file)| {
            Vec::from_iter(file.path.rsplitn(2, '/').map(str::to_owned))
        });
    }
    (0..)
        .zip(&placed)
        .for_each(|(number, &(place, _))| numbers[place] = number);
    (placed.into_iter().map(|(_, file)| file).collect(), numbers)
}

fn resolve(git: &Git<'_>, rev: &str) -> Result<String, Error> {
    git.text(&[
        "rev-parse",
        "--verify",
        "--quiet",
        &format!("{rev}^{{commit}}"),
    ])
    .or_else(|_| {
        let is_empty = git.text(&["for-each-ref", "--count=1"])?.is_empty();
        let cause = if is_empty {
            "is empty: it has no commits".into()
        } else {
            format!("has no revision {rev:?}")
        };
        Err(Error::Failed(format!("the repository {cause}")))
    })
}

/// Git lists a commit at the edge of a shallow clone as a root, but its object still has the parent.
fn names_a_parent(git: &Git<'_>, commit: &str) -> Result<bool, Error> {
    git.read(&["cat-file", "commit", commit], &[], |out| {
        let lines: Vec<_> = out.split(b'\n').collect::<Result<_, _>>()?;
        Ok(lines
            .get(1)
            .is_some_and(|line| line.starts_with(b"parent ")))
    })
}

/// The commits without their files, and their trees.
fn list_commits(
    git: &Git<'_>,
    tip: &str,
    most: Option<u64>,
) -> Result<(Vec<Commit>, Vec<String>), Error> {
    let most = format!(
        "--max-count={}",
        most.unwrap_or(u64::MAX).min(MAX_COMMITS + 1)
    );
    let format = "--format=%T%x00%P%x00%ct%x00%an%x00%s";
    let (mut commits, mut trees, mut numbers) = (Vec::new(), Vec::new(), FxHashMap::default());
    git.read(
        &[
            "rev-list",
            "--date-order",
            "--reverse",
            "--encoding=UTF-8",
            &most,
            format,
            tip,
            "--",
        ],
        &[],
        |out| {
            let mut lines = out.split(b'\n');
            while let (Some(heading), Some(line)) =
                (lines.next().transpose()?, lines.next().transpose()?)
            {
                let id = String::from_utf8_lossy(&heading)
                    .trim_start_matches("commit ")
                    .to_owned();
                let mut fields = line
                    .splitn(5, |&byte| byte == 0)
                    .map(String::from_utf8_lossy);
                let [tree, parents, time, author, subject] =
                    [(); 5].map(|()| fields.next().unwrap_or_default());
                let base = match parents.split_whitespace().next() {
                    Some(first) => numbers
                        .get(first)
                        .map_or(Base::Unknown, |&number| Base::FirstParent(number)),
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
        return Err(Error::Failed(format!(
            "a job takes 1 to {MAX_COMMITS} commits; give max_commits"
        )));
    }
    Ok((commits, trees))
}

/// Learns the files' sizes, and that they are all there.
fn measure(git: &Git<'_>, files: &mut [File]) -> Result<(), Error> {
    let blobs: String = files.iter().flat_map(|file| [&file.blob, "\n"]).collect();
    git.read(
        &["cat-file", "--buffer", "--batch-check=%(objectsize)"],
        blobs.as_bytes(),
        |out| {
            let mut lines = out.lines();
            files.iter_mut().try_for_each(|file| {
                let missing = || {
                    Error::Failed(format!(
                        "the repository lacks a version of {}; is it a partial clone?",
                        file.path
                    ))
                };
                file.bytes = lines
                    .next()
                    .transpose()?
                    .and_then(|size| size.parse().ok())
                    .ok_or_else(missing)?;
                Ok(())
            })
        },
    )
}
