//! Lists the commits that a job measures, and those that they are compared with.

use std::io::BufRead;

use jiff::Timestamp;
use paceline_workload::Error;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{
    selection::{Ends, Selection},
    stored::{Base, Commit},
};
use crate::git::Git;

const MAX_COMMITS: u64 = 5_000_000;
/// An author or a subject is cut to this length.
const MAX_TEXT_CHARACTERS: usize = 500;
/// The tree, the parents, the time, the author and the subject, with NULs between.
const FORMAT: &str = "--format=%T%x00%P%x00%ct%x00%an%x00%s";
const FETCH_MORE: &str = "it is a shallow clone, so fetch more with `git fetch --unshallow`";

/// Commits whose files are not yet filled in.
pub struct CommitList {
    /// The id of the newest commit.
    pub tip: String,
    pub is_shallow: bool,
    /// The time that the job's `since` came to.
    pub since: Option<i64>,
    /// The bases come first, and then the commits that are measured, oldest first.
    pub commits: Vec<Listed>,
    /// How many commits are there only so that others can be compared with them.
    pub base_commits: usize,
    /// The commit that the tip is compared with in a job with a limit. `None` stands for no files at all.
    pub compared_with: Option<String>,
}

pub struct Listed {
    pub commit: Commit,
    /// The id of its tree.
    pub tree: String,
    first_parent: Option<String>,
}

impl CommitList {
    /// Lists the commits of a selection, which may have none.
    pub fn read(git: &Git<'_>, selection: &Selection, has_limit: bool) -> Result<Self, Error> {
        let is_shallow = git.text(&["rev-parse", "--is-shallow-repository"])? == "true";
        let Ends { start, end } = selection.ends();
        let tip = resolve(git, end, is_shallow)?;
        let start = start.map(|start| resolve(git, start, is_shallow));
        let start = start.transpose()?;
        let since = selection.since_seconds(Timestamp::now());
        let since = since.map_err(|fault| Error::Failed(fault.to_string()))?;

        let mut commits = list(git, &tip, start.as_deref(), selection.max_commits)?;
        // Git's own `--since` stops at the first older commit, and so misses any behind a wrong clock.
        commits.retain(|listed| since.is_none_or(|since| listed.commit.time >= since));
        if commits.len() as u64 > MAX_COMMITS {
            let cause = format!("a job takes at most {MAX_COMMITS} commits; give max_commits");
            return Err(Error::Failed(cause));
        }
        let mut list = Self {
            tip,
            is_shallow,
            since,
            commits,
            base_commits: 0,
            compared_with: None,
        };
        if is_shallow {
            list.mark_shallow_edges(git)?;
        }
        if has_limit {
            let is_cut = since.is_some() || selection.max_commits.is_some();
            list.compared_with = list.find_comparison(git, start.as_deref(), is_cut)?;
        }
        if has_limit || start.is_some() || since.is_some() {
            list.add_bases(git)?;
        }
        list.link_to_parents();
        Ok(list)
    }

    /// Git lists a commit at the edge of a shallow clone as a root. This tells those from real
    /// roots.
    fn mark_shallow_edges(&mut self, git: &Git<'_>) -> Result<(), Error> {
        for Listed { commit, .. } in &mut self.commits {
            if commit.base == Base::Nothing && names_a_parent(git, &commit.id)? {
                commit.base = Base::Unknown;
            }
        }
        Ok(())
    }

    /// The last commit before the selection. `is_cut` says that a count or a time bounds the selection.
    fn find_comparison(
        &self,
        git: &Git<'_>,
        start: Option<&str>,
        is_cut: bool,
    ) -> Result<Option<String>, Error> {
        let too_shallow = || {
            let cause = "fail_above needs the commit before the first one that is measured";
            Error::Failed(format!(
                "{cause}, and the repository lacks it: {FETCH_MORE}"
            ))
        };
        // The start may have gone on since the tip left it, or have been merged into the tip.
        let fork = start.and_then(|start| git.text(&["merge-base", start, &self.tip]).ok());
        if start.is_some() && fork.is_none() && self.is_shallow {
            return Err(too_shallow());
        }
        if !is_cut {
            return Ok(fork);
        }
        let by_id: FxHashMap<_, _> = self.commits.iter().map(|it| (&it.commit.id, it)).collect();
        let mut id = &self.tip;
        while let Some(listed) = by_id.get(id) {
            match &listed.first_parent {
                Some(parent) => id = parent,
                None if listed.commit.base == Base::Unknown => return Err(too_shallow()),
                None => return Ok(fork),
            }
        }
        let is_before =
            |fork: &String| git.text(&["merge-base", "--is-ancestor", id, fork]).is_ok();
        Ok(fork.filter(is_before).or(Some(id.clone())))
    }

    /// Puts in front the first parents that are not listed, so that every listed commit has a known change.
    fn add_bases(&mut self, git: &Git<'_>) -> Result<(), Error> {
        let mut seen: FxHashSet<_> = self.commits.iter().map(|it| &it.commit.id).collect();
        let parents = self.commits.iter().flat_map(|it| &it.first_parent);
        let wanted = parents.chain(&self.compared_with);
        let missing = wanted.filter(|&id| seen.insert(id));
        let input: String = missing.flat_map(|id| [id, "\n"]).collect();
        if input.is_empty() || self.commits.is_empty() {
            return Ok(());
        }
        let arguments = ["rev-list", "--no-walk=unsorted", FORMAT, "--stdin"];
        let bases = git.read(&arguments, input.as_bytes(), parse)?;
        self.base_commits = bases.len();
        self.commits.splice(..0, bases);
        Ok(())
    }

    /// Each base is stored as a difference from the one before it, which it is likely to resemble.
    fn link_to_parents(&mut self) {
        let mut numbers = FxHashMap::default();
        for (number, listed) in (0_u32..).zip(&mut self.commits) {
            let parent = if (number as usize) < self.base_commits {
                number.checked_sub(1)
            } else {
                let id = listed.first_parent.as_ref();
                id.and_then(|id| numbers.get(id).copied())
            };
            if let Some(parent) = parent {
                listed.commit.base = Base::FirstParent(parent);
            }
            numbers.insert(listed.commit.id.clone(), number);
        }
    }
}

/// The id of the commit that `rev` names.
fn resolve(git: &Git<'_>, rev: &str, is_shallow: bool) -> Result<String, Error> {
    let commit = format!("{rev}^{{commit}}");
    if let Ok(id) = git.text(&["rev-parse", "--verify", "--quiet", &commit]) {
        return Ok(id);
    }
    let is_empty = git.text(&["for-each-ref", "--count=1"])?.is_empty();
    let cause = if is_empty {
        "is empty: it has no commits".into()
    } else if is_shallow {
        format!("has no revision {rev:?}; {FETCH_MORE}")
    } else {
        format!("has no revision {rev:?}")
    };
    Err(Error::Failed(format!("the repository {cause}")))
}

/// The latest `most` commits that lead to `tip` and not to `start`, oldest first.
fn list(
    git: &Git<'_>,
    tip: &str,
    start: Option<&str>,
    most: Option<u64>,
) -> Result<Vec<Listed>, Error> {
    // One more than the limit shows that the limit is passed.
    let most = most.unwrap_or(u64::MAX).min(MAX_COMMITS + 1);
    let most = format!("--max-count={most}");
    let mut arguments = vec!["rev-list", "--date-order", "--reverse", "--encoding=UTF-8"];
    arguments.extend([&most, FORMAT, tip]);
    if let Some(start) = start {
        arguments.extend(["--not", start]);
    }
    arguments.push("--");
    git.read(&arguments, &[], parse)
}

/// Each commit has two lines: `commit ID`, and then its [`FORMAT`].
fn parse(out: &mut dyn BufRead) -> Result<Vec<Listed>, Error> {
    let mut commits = Vec::new();
    let mut lines = out.split(b'\n');
    while let Some(heading) = lines.next().transpose()?
        && let Some(line) = lines.next().transpose()?
    {
        let heading = String::from_utf8_lossy(&heading);
        let mut fields = line.splitn(5, |&byte| byte == 0);
        let mut next_field = || String::from_utf8_lossy(fields.next().unwrap_or_default());
        let tree = next_field();
        let parents = next_field();
        let time = next_field();
        let author = next_field();
        let subject = next_field();
        let first_parent = parents.split_whitespace().next();
        let commit = Commit {
            id: heading.trim_start_matches("commit ").into(),
            time: time.parse().unwrap_or(0),
            author: shortened(&author),
            subject: shortened(&subject),
            base: first_parent.map_or(Base::Nothing, |_| Base::Unknown),
            is_merge: parents.contains(' '),
            added: vec![],
            removed: vec![],
        };
        commits.push(Listed {
            commit,
            tree: tree.into_owned(),
            first_parent: first_parent.map(String::from),
        });
    }
    Ok(commits)
}

/// Whether a commit's own object has a parent, which is then on its second line.
fn names_a_parent(git: &Git<'_>, commit: &str) -> Result<bool, Error> {
    git.read(&["cat-file", "commit", commit], &[], |out| {
        let lines: Vec<_> = out.split(b'\n').collect::<Result<_, _>>()?;
        Ok(lines
            .get(1)
            .is_some_and(|line| line.starts_with(b"parent ")))
    })
}

fn shortened(text: &str) -> String {
    text.chars().take(MAX_TEXT_CHARACTERS).collect()
}
