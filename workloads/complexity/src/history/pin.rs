//! Prepares a job: reads its history from git, numbers the distinct files, and stores both.

use std::io::BufRead;

use paceline_workload::{Error, Host};

use super::{
    commits::{CommitList, resolve},
    differences::Differences,
    pages::Pages,
    stored::{Base, COMMITS, FILES, File, NUMBERS, Pinned, TIP},
};
use crate::{git::Git, source::Grammar};

/// The files are scored in up to this many periods of the history, oldest first, so that a long job
/// has rows to show while it runs.
const PERIODS: usize = 16;
const FILES_IN_SHORTEST_PERIOD: usize = 8192;
const DIFF_TREE: &[&str] = &[
    "diff-tree",
    "--stdin",
    "-r",
    "-z",
    "--raw",
    "--no-renames",
    "--no-abbrev",
];

/// Stores the history up to `rev` in the job's records. `grammar` says which paths are measured,
/// and as what.
pub fn pin(
    git: &Git<'_>,
    host: &dyn Host,
    rev: &str,
    max_commits: Option<u64>,
    grammar: &dyn Fn(&[u8]) -> Option<Grammar>,
) -> Result<Pinned, Error> {
    let tip = resolve(git, rev)?;
    let mut list = CommitList::read(git, &tip, max_commits)?;
    let is_shallow = git.text(&["rev-parse", "--is-shallow-repository"])? == "true";
    if is_shallow {
        list.mark_shallow_edges(git)?;
    }
    let commit_count = list.commits.len() as u64;

    let pairs = tree_pairs(git, &list)?;
    let mut differences = Differences::new(grammar);
    let mut at_tip = git.read(DIFF_TREE, pairs.as_bytes(), |out| {
        let mut pages = Pages::new(host, COMMITS);
        for (number, mut commit) in (0..).zip(list.commits) {
            differences.read_commit(out, number, &mut commit)?;
            pages.push(&commit)?;
        }
        pages.finish()?;
        differences.read_tip(out)
    })?;

    let Numbered { mut files, numbers } = number_files(differences.files);
    for tip_file in &mut at_tip {
        tip_file.file = numbers[tip_file.file as usize];
    }
    Pages::write_all(host, NUMBERS, &numbers)?;
    read_sizes(git, &mut files)?;
    Pages::write_all(host, FILES, &files)?;
    Pages::write_all(host, TIP, &at_tip)?;
    Ok(Pinned {
        tip,
        commits: commit_count,
        files: files.len() as u64,
        is_shallow,
        objects: git.text(&["rev-parse", "--git-path", "objects"])?,
    })
}

/// The input for `git diff-tree`: a line for each commit, with its base's tree and its own. A last
/// line compares the tip with the empty tree, which lists the tip's files.
fn tree_pairs(git: &Git<'_>, list: &CommitList) -> Result<String, Error> {
    let empty = git.text(&["hash-object", "-t", "tree", "--stdin"])?;
    let mut pairs = String::new();
    for (commit, tree) in list.commits.iter().zip(&list.trees) {
        let base = match commit.base {
            Base::FirstParent(parent) => &list.trees[parent as usize],
            Base::Nothing | Base::Unknown => &empty,
        };
        pairs += &format!("{base} {tree}\n");
    }
    let tip = list.trees.last().expect("at least one commit");
    pairs += &format!("{empty} {tip}\n");
    Ok(pairs)
}

struct Numbered {
    /// In order of number.
    files: Vec<File>,
    /// Each file's number, in order of first appearance.
    numbers: Vec<u32>,
}

/// Numbers files that come in order of first appearance. Within a period, the versions of one path
/// get neighbouring numbers, since git keeps them as deltas of one another.
fn number_files(files: Vec<File>) -> Numbered {
    let period_len = files.len().div_ceil(PERIODS).max(FILES_IN_SHORTEST_PERIOD);
    let mut numbers = vec![0; files.len()];
    let mut placed: Vec<_> = files.into_iter().enumerate().collect();
    for period in placed.chunks_mut(period_len) {
        // The name comes before the folder, so that a file stays together when it is moved.
        period.sort_by_cached_key(|(_, file)| {
            Vec::from_iter(file.path.rsplitn(2, '/').map(str::to_owned))
        });
    }
    for (number, &(place, _)) in (0..).zip(&placed) {
        numbers[place] = number;
    }
    let files = placed.into_iter().map(|(_, file)| file).collect();
    Numbered { files, numbers }
}

/// Fills in the files' sizes. It fails if the repository lacks any of them.
fn read_sizes(git: &Git<'_>, files: &mut [File]) -> Result<(), Error> {
    let blobs: String = files.iter().flat_map(|file| [&file.blob, "\n"]).collect();
    let arguments = ["cat-file", "--buffer", "--batch-check=%(objectsize)"];
    git.read(&arguments, blobs.as_bytes(), |out| {
        let mut lines = out.lines();
        for file in files {
            let line = lines.next().transpose()?.unwrap_or_default();
            let Ok(bytes) = line.parse() else {
                let path = &file.path;
                return Err(Error::Failed(format!(
                    "the repository lacks a version of {path}; is it a partial clone?"
                )));
            };
            file.bytes = bytes;
        }
        Ok(())
    })
}
