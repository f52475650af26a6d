//! Lists the commits that lead to a revision.

use std::io::BufRead;

use paceline_workload::Error;
use rustc_hash::FxHashMap;

use super::stored::{Base, Commit};
use crate::git::Git;

const MAX_COMMITS: u64 = 5_000_000;
/// An author or a subject is cut to this length.
const MAX_TEXT_CHARACTERS: usize = 500;
/// The tree, the parents, the time, the author and the subject, with NULs between.
const FORMAT: &str = "--format=%T%x00%P%x00%ct%x00%an%x00%s";

/// Commits, oldest first, whose files are not yet filled in.
#[derive(Default)]
pub struct CommitList {
    pub commits: Vec<Commit>,
    /// The id of each commit's tree.
    pub trees: Vec<String>,
}

/// The id of the commit that `rev` names.
pub fn resolve(git: &Git<'_>, rev: &str) -> Result<String, Error> {
    let commit = format!("{rev}^{{commit}}");
    if let Ok(id) = git.text(&["rev-parse", "--verify", "--quiet", &commit]) {
        return Ok(id);
    }
    let is_empty = git.text(&["for-each-ref", "--count=1"])?.is_empty();
    let cause = if is_empty {
        "is empty: it has no commits".into()
    } else {
        format!("has no revision {rev:?}")
    };
    Err(Error::Failed(format!("the repository {cause}")))
}

impl CommitList {
    /// Lists the latest `most` commits up to `tip`. There is always at least one.
    pub fn read(git: &Git<'_>, tip: &str, most: Option<u64>) -> Result<Self, Error> {
        // One more than the limit shows that the limit is passed.
        let most = most.unwrap_or(u64::MAX).min(MAX_COMMITS + 1);
        let most = format!("--max-count={most}");
        let arguments = [
            "rev-list",
            "--date-order",
            "--reverse",
            "--encoding=UTF-8",
            &most,
            FORMAT,
            tip,
            "--",
        ];
        let list = git.read(&arguments, &[], Self::parse)?;
        if !(1..=MAX_COMMITS).contains(&(list.commits.len() as u64)) {
            let cause = format!("a job takes 1 to {MAX_COMMITS} commits; give max_commits");
            return Err(Error::Failed(cause));
        }
        Ok(list)
    }

    /// Git lists a commit at the edge of a shallow clone as a root. This tells those from real
    /// roots.
    pub fn mark_shallow_edges(&mut self, git: &Git<'_>) -> Result<(), Error> {
        for commit in &mut self.commits {
            if commit.base == Base::Nothing && names_a_parent(git, &commit.id)? {
                commit.base = Base::Unknown;
            }
        }
        Ok(())
    }

    /// Each commit has two lines: `commit ID`, and then its [`FORMAT`].
    fn parse(out: &mut dyn BufRead) -> Result<Self, Error> {
        let mut list = Self::default();
        let mut numbers = FxHashMap::default();
        let mut lines = out.split(b'\n');
        while let Some(heading) = lines.next().transpose()?
            && let Some(line) = lines.next().transpose()?
        {
            let heading = String::from_utf8_lossy(&heading);
            let id = heading.trim_start_matches("commit ").to_owned();
            let mut fields = line.splitn(5, |&byte| byte == 0);
            let mut next_field = || String::from_utf8_lossy(fields.next().unwrap_or_default());
            let tree = next_field();
            let parents = next_field();
            let time = next_field();
            let author = next_field();
            let subject = next_field();
            let base = match parents.split_whitespace().next() {
                Some(first) => numbers
                    .get(first)
                    .copied()
                    .map_or(Base::Unknown, Base::FirstParent),
                None => Base::Nothing,
            };
            numbers.insert(id.clone(), list.commits.len() as u32);
            list.commits.push(Commit {
                id,
                time: time.parse().unwrap_or(0),
                author: shortened(&author),
                subject: shortened(&subject),
                base,
                is_merge: parents.contains(' '),
                added: vec![],
                removed: vec![],
            });
            list.trees.push(tree.into_owned());
        }
        Ok(list)
    }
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
