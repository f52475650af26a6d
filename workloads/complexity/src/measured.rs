//! Sums the files' scores along the history. Its time grows with the changes, not with commits ×
//! files.

use std::{collections::BTreeMap, io};

use paceline_protocol::Time;
use paceline_workload::{Error, Host, WHOLE_STREAM, records};
use serde::Serialize;

use crate::{
    history::{Base, COMMITS, Commit, FILES, File, NUMBERS, Pinned, entries},
    tally::SCORES,
    wire::Score,
};

/// One commit, as the output gives it.
#[derive(Default, Serialize)]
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
}

/// One version of a file that has no score.
#[derive(Default, Serialize)]
pub struct UnreadableFile {
    pub path: String,
    pub reason: String,
    /// The first commit that has this version.
    pub commit: String,
}

/// A history with the scores that there are so far.
pub struct Measured {
    /// Their `added` and `removed` files are given by number.
    commits: Vec<Commit>,
    /// By file number.
    pub scores: Vec<Option<Score>>,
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
        let mut scores = vec![None; pinned.files as usize];
        for record in records(host, SCORES, WHOLE_STREAM) {
            let record = record?;
            let mut rest = &record.data[..];
            for number in record.range {
                let (score, after) = postcard::take_from_bytes(rest).map_err(io::Error::other)?;
                scores[number as usize] = Some(score);
                rest = after;
            }
        }
        let numbers: Vec<u32> = entries(host, NUMBERS, WHOLE_STREAM).collect::<Result<_, _>>()?;
        let mut commits: Vec<Commit> =
            entries(host, COMMITS, WHOLE_STREAM).collect::<Result<_, _>>()?;
        for commit in &mut commits {
            for file in commit.added.iter_mut().chain(&mut commit.removed) {
                *file = numbers[*file as usize];
            }
        }
        Ok(Self { commits, scores })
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
                    rows[number] = self.enter(&mut tree, &self.commits[number]);
                    steps.push(Step::Leave(number));
                    steps.extend(children[number].iter().copied().map(Step::Enter));
                }
                Step::Leave(number) => self.apply(&mut tree, &self.commits[number], -1),
            }
        }
        rows.into_iter().flatten().collect()
    }

    /// The files that have no score, in order of number.
    pub fn unreadable<'a>(
        &'a self,
        host: &'a dyn Host,
    ) -> impl Iterator<Item = Result<UnreadableFile, Error>> + 'a {
        let files = entries::<File>(host, FILES, WHOLE_STREAM);
        files.zip(&self.scores).filter_map(|(file, score)| {
            let Some(Err(reason)) = score else {
                return None;
            };
            Some(file.map(|file| UnreadableFile {
                path: file.path,
                reason: reason.to_string(),
                commit: self.commits[file.commit as usize].id.clone(),
            }))
        })
    }

    /// Applies a commit to its base's tree, and gives its row if all its files have a score.
    fn enter(&self, tree: &mut Tree, commit: &Commit) -> Option<Row> {
        let is_base_known = tree.unscored == 0 && commit.base != Base::Unknown;
        let before = is_base_known.then(|| Baseline {
            average: tree.average(),
            total: tree.total,
        });
        self.apply(tree, commit, 1);
        (tree.unscored == 0).then(|| tree.row(commit, before))
    }

    /// Applies a commit's changes if `sign` is 1, and undoes them if it is -1.
    fn apply(&self, tree: &mut Tree, commit: &Commit, sign: i64) {
        for &file in &commit.added {
            tree.add(self.scores[file as usize], sign);
        }
        for &file in &commit.removed {
            tree.add(self.scores[file as usize], -sign);
        }
    }
}

impl Tree {
    /// Adds a file if `sign` is 1, and removes it if it is -1.
    fn add(&mut self, score: Option<Score>, sign: i64) {
        match score {
            None => self.unscored += sign,
            Some(Err(_)) => self.unreadable += sign,
            Some(Ok(sums)) => {
                self.files += sign;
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
        }
    }
}
