//! Sums the files' scores along the history. Its time grows with the changes, not with commits ×
//! files.

use std::collections::BTreeMap;

use paceline_protocol::Time;
use paceline_workload::{Error, Host, WHOLE_STREAM};
use serde::Serialize;

use crate::{
    history::{Base, CHANGES, COMMITS, Change, Commit, FILES, File, NUMBERS, Pinned, entries},
    scores::Scores,
    source::Unreadable,
};

/// One commit, as the output gives it.
#[derive(Serialize)]
pub struct Row {
    pub commit: String,
    pub time: String,
    pub author: String,
    pub subject: String,
    /// Readable source files.
    pub files: u64,
    pub unreadable_files: u64,
    pub functions: u64,
    pub total_complexity: u64,
    pub average_complexity: f64,
    pub mean_function_complexity: f64,
    pub max_function_complexity: u32,
    /// The change of the average from the first parent; null if that is not known.
    pub average_change: Option<f64>,
    /// The same for the total.
    pub total_change: Option<i64>,
    pub is_merge: bool,
    /// Those of `files` that have a score for only some of their functions.
    pub partly_read_files: u64,
    /// The part of `total_change` that is in the project's own files, and not a matter of what could be read.
    pub added_complexity: Option<i64>,
}

/// One version of a file that was not read in full.
#[derive(Serialize)]
pub struct UnreadableFile {
    pub path: String,
    pub reason: String,
    /// The first commit that has this version.
    pub commit: String,
    pub bytes: u64,
    /// It is less than `bytes` if the file's other functions were scored.
    pub unread_bytes: u64,
    /// The file's number.
    #[serde(skip)]
    pub number: u32,
}

/// A history with the scores that there are so far.
pub struct Measured {
    /// Their `added` and `removed` files are given by number.
    commits: Vec<Commit>,
    /// How many of the first commits have no row, since they are only bases for others.
    base_commits: usize,
    /// What each commit has added to the project's own files. It is `None` in a job that an older scheduler prepared.
    added: Option<Vec<i64>>,
    pub scores: Scores,
}

/// A step of the walk over the tree of first parents, with a commit's number.
enum Step {
    Enter(usize),
    Leave(usize),
}

/// What a commit's changes are measured from.
#[derive(Clone, Copy)]
struct Baseline {
    average: f64,
    total: i64,
}

/// The sums over the files of one commit.
#[derive(Default)]
struct Tree {
    files: i64,
    partly_read: i64,
    unreadable: i64,
    /// Files whose chunk has not finished.
    unscored: i64,
    functions: i64,
    total: i64,
    function_total: i64,
    /// How many files have each highest complexity.
    highest: BTreeMap<u32, i64>,
}

impl Measured {
    pub fn read(pinned: &Pinned, host: &dyn Host) -> Result<Self, Error> {
        let scores = Scores::read(pinned.files, host)?;
        let numbers: Vec<u32> = entries(host, NUMBERS, WHOLE_STREAM).collect::<Result<_, _>>()?;
        let mut commits: Vec<Commit> =
            entries(host, COMMITS, WHOLE_STREAM).collect::<Result<_, _>>()?;
        for commit in &mut commits {
            for file in commit.added.iter_mut().chain(&mut commit.removed) {
                *file = numbers[*file as usize];
            }
        }
        let details = pinned.details.as_ref();
        let added = details.map(|_| added_by_commit(commits.len(), &scores, host));
        Ok(Self {
            commits,
            base_commits: details.map_or(0, |it| it.base_commits as usize),
            added: added.transpose()?,
            scores,
        })
    }

    /// A row for each commit whose files all have a score, oldest first.
    ///
    /// It goes down the tree of first parents, applying each commit on the way in and undoing it on
    /// the way out.
    pub fn rows(&self) -> Vec<Row> {
        let mut children = vec![Vec::new(); self.commits.len()];
        let mut steps = Vec::new();
        for (number, commit) in self.commits.iter().enumerate() {
            match commit.base {
                Base::FirstParent(parent) => children[parent as usize].push(number),
                Base::Nothing | Base::Unknown => steps.push(Step::Enter(number)),
            }
        }
        let mut tree = Tree::default();
        let mut rows: Vec<_> = self.commits.iter().map(|_| None).collect();
        while let Some(step) = steps.pop() {
            match step {
                Step::Enter(number) => {
                    rows[number] = self.enter(&mut tree, number);
                    steps.push(Step::Leave(number));
                    steps.extend(children[number].iter().copied().map(Step::Enter));
                }
                Step::Leave(number) => self.apply(&mut tree, &self.commits[number], -1),
            }
        }
        rows.into_iter().skip(self.base_commits).flatten().collect()
    }

    /// The files that were not read in full, oldest first.
    pub fn unreadable(&self, host: &dyn Host) -> Result<Vec<UnreadableFile>, Error> {
        let mut files = Vec::new();
        for (number, file) in (0..).zip(entries::<File>(host, FILES, WHOLE_STREAM)) {
            let file = file?;
            if let Some(reason) = self.scores.fault(number) {
                files.push((number, file, reason));
            }
        }
        files.sort_by(|(_, a, _), (_, b, _)| (a.commit, &a.path).cmp(&(b.commit, &b.path)));
        let row = |(number, file, reason): (u32, File, Unreadable)| {
            let gap = self.scores.gap(number);
            UnreadableFile {
                path: file.path,
                reason: reason.to_string(),
                commit: self.commits[file.commit as usize].id.clone(),
                bytes: file.bytes,
                unread_bytes: gap.map_or(file.bytes, |gap| gap.bytes.min(file.bytes)),
                number,
            }
        };
        Ok(files.into_iter().map(row).collect())
    }

    /// Applies a commit to its base's tree, and gives its row if all its files have a score.
    fn enter(&self, tree: &mut Tree, number: usize) -> Option<Row> {
        let commit = &self.commits[number];
        let is_base_known = tree.unscored == 0 && commit.base != Base::Unknown;
        let before = is_base_known.then(|| Baseline {
            average: tree.average(),
            total: tree.total,
        });
        self.apply(tree, commit, 1);
        let mut row = (tree.unscored == 0).then(|| tree.row(commit, before))?;
        if is_base_known && !commit.is_merge {
            row.added_complexity = match &self.added {
                Some(added) => Some(added[number]),
                None => row.total_change,
            };
        }
        Some(row)
    }

    /// Applies a commit's changes if `sign` is 1, and undoes them if it is -1.
    fn apply(&self, tree: &mut Tree, commit: &Commit, sign: i64) {
        for &file in &commit.added {
            tree.add(&self.scores, file, sign);
        }
        for &file in &commit.removed {
            tree.add(&self.scores, file, -sign);
        }
    }
}

fn added_by_commit(commits: usize, scores: &Scores, host: &dyn Host) -> Result<Vec<i64>, Error> {
    let mut added = vec![0; commits];
    for change in entries::<Change>(host, CHANGES, WHOLE_STREAM) {
        let Change {
            commit,
            versions,
            ownership,
        } = change?;
        let latest = versions.new.or(versions.old);
        if latest.is_some_and(|file| scores.origin(file, ownership).is_none()) {
            added[commit as usize] += scores.growth(versions).unwrap_or(0);
        }
    }
    Ok(added)
}

impl Tree {
    /// Adds a file if `sign` is 1, and removes it if it is -1.
    fn add(&mut self, scores: &Scores, file: u32, sign: i64) {
        match scores.score(file) {
            None => self.unscored += sign,
            Some(Err(_)) => self.unreadable += sign,
            Some(Ok(sums)) => {
                self.files += sign;
                if scores.gap(file).is_some() {
                    self.partly_read += sign;
                }
                self.functions += sign * i64::from(sums.functions);
                self.total += sign * i64::from(sums.total);
                self.function_total += sign * i64::from(sums.function_total);
                let count = self.highest.entry(sums.highest).or_default();
                *count += sign;
                if *count == 0 {
                    self.highest.remove(&sums.highest);
                }
            }
        }
    }

    fn average(&self) -> f64 {
        self.total as f64 / self.files.max(1) as f64
    }

    fn row(&self, commit: &Commit, before: Option<Baseline>) -> Row {
        Row {
            commit: commit.id.clone(),
            time: Time::from_micros(commit.time.saturating_mul(1_000_000)).to_string(),
            author: commit.author.clone(),
            subject: commit.subject.clone(),
            files: self.files as u64,
            unreadable_files: self.unreadable as u64,
            functions: self.functions as u64,
            total_complexity: self.total as u64,
            average_complexity: self.average(),
            mean_function_complexity: self.function_total as f64 / self.functions.max(1) as f64,
            max_function_complexity: self
                .highest
                .last_key_value()
                .map_or(0, |(&highest, _)| highest),
            average_change: before.map(|before| self.average() - before.average),
            total_change: before.map(|before| self.total - before.total),
            is_merge: commit.is_merge,
            partly_read_files: self.partly_read as u64,
            added_complexity: None,
        }
    }
}
