//! Sums the files' scores along the history. Its time grows with the changes, not with commits × files.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, HashMap},
};

use paceline_protocol::Time;
use paceline_workload::{Error, Host, WHOLE_STREAM, records};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    history::{Base, COMMITS, Commit, FILES, File, NUMBERS, Pinned, TIP, TipFile, entries},
    plan::{SCORES, Tally},
    source::rank,
    wire::{Score, WORST_FUNCTIONS},
};

const LISTED: usize = 50;
const LISTED_UNREADABLE: usize = 1000;
const TREND_POINTS: usize = 500;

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
    /// Of the average, and of the total, from the first parent; null if that is not known.
    pub average_change: Option<f64>,
    pub total_change: Option<i64>,
    pub is_merge: bool,
}

#[derive(Serialize)]
pub struct UnreadableFile {
    pub path: String,
    pub reason: String,
    /// The first that has this version.
    pub commit: String,
}

/// A history with the scores that there are so far.
pub struct Measured {
    /// Their files are given by number.
    commits: Vec<Commit>,
    scores: Vec<Option<Score>>,
}

/// The sums over the files of one commit.
#[derive(Default)]
struct Tree {
    files: i64,
    unreadable: i64,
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
                let (score, after) =
                    postcard::take_from_bytes(rest).map_err(std::io::Error::other)?;
                (scores[number as usize], rest) = (Some(score), after);
            }
        }
        let numbers: Vec<u32> = entries(host, NUMBERS, WHOLE_STREAM).collect::<Result<_, _>>()?;
        let mut commits: Vec<Commit> =
            entries(host, COMMITS, WHOLE_STREAM).collect::<Result<_, _>>()?;
        for file in commits
            .iter_mut()
            .flat_map(|commit| commit.added.iter_mut().chain(&mut commit.removed))
        {
            *file = numbers[*file as usize];
        }
        Ok(Self { commits, scores })
    }

    /// Oldest first, for the commits whose files all have a score.
    pub fn rows(&self) -> Vec<Row> {
        let (mut children, mut steps) = (vec![Vec::new(); self.commits.len()], Vec::new());
        for (number, commit) in self.commits.iter().enumerate() {
            match commit.base {
                Base::FirstParent(parent) => children[parent as usize].push(number),
                Base::Nothing | Base::Unknown => steps.push((number, 1)),
            }
        }
        // Goes down the tree of first parents, applying each commit on the way in and undoing it on the way out.
        let (mut tree, mut rows) = (
            Tree::default(),
            Vec::from_iter(self.commits.iter().map(|_| None)),
        );
        while let Some((number, sign)) = steps.pop() {
            let commit = &self.commits[number];
            let before = (tree.unscored == 0 && commit.base != Base::Unknown)
                .then(|| (tree.average(), tree.total));
            commit
                .added
                .iter()
                .for_each(|&file| tree.add(self.scores[file as usize], sign));
            commit
                .removed
                .iter()
                .for_each(|&file| tree.add(self.scores[file as usize], -sign));
            if sign > 0 {
                rows[number] = (tree.unscored == 0).then(|| tree.row(commit, before));
                steps.push((number, -1));
                steps.extend(children[number].iter().map(|&child| (child, 1)));
            }
        }
        rows.into_iter().flatten().collect()
    }

    pub fn unreadable<'a>(
        &'a self,
        host: &'a dyn Host,
    ) -> impl Iterator<Item = Result<UnreadableFile, Error>> + 'a {
        entries(host, FILES, WHOLE_STREAM)
            .zip(&self.scores)
            .filter_map(|(file, score)| {
                let reason = (*score)?.err()?.to_string();
                Some(file.map(|File { path, commit, .. }| UnreadableFile {
                    path,
                    reason,
                    commit: self.commits[commit as usize].id.clone(),
                }))
            })
    }
}

impl Tree {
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

    fn row(&self, commit: &Commit, before: Option<(f64, i64)>) -> Row {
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
            average_change: before.map(|(average, _)| self.average() - average),
            total_change: before.map(|(_, total)| self.total - total),
            is_merge: commit.is_merge,
        }
    }
}

pub fn result(pinned: &Pinned, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
    let measured = Measured::read(pinned, host)?;
    let rows = measured.rows();
    let mut increases: Vec<_> = rows
        .iter()
        .filter(|row| !row.is_merge && row.total_change > Some(0))
        .collect();
    increases.sort_by_key(|row| Reverse(row.total_change));
    increases.truncate(LISTED);
    let step = rows.len().div_ceil(TREND_POINTS).max(1);
    let trend = rows.iter().rev().step_by(step).rev();
    let trend = trend.map(|row| json!({"time": row.time, "average_complexity": row.average_complexity, "total_complexity": row.total_complexity}));

    let at_tip: Vec<TipFile> = entries(host, TIP, WHOLE_STREAM).collect::<Result<_, _>>()?;
    let unreadable = measured
        .unreadable(host)
        .take(LISTED_UNREADABLE.min(tally.unreadable_files as usize));
    Ok(json!({
        "average_complexity": rows.iter().map(|row| row.average_complexity).sum::<f64>() / rows.len() as f64,
        "commits": pinned.commits,
        "tip": pinned.tip,
        "shallow": pinned.is_shallow,
        "distinct_files": pinned.files,
        "unreadable_files": tally.unreadable_files,
        "workers": tally.workers.len(),
        "hotspots": hotspots(&at_tip, &measured.scores),
        "worst_functions": worst_functions(&at_tip, tally),
        "largest_increases": increases,
        "trend": trend.collect::<Vec<_>>(),
        "unreadable": unreadable.collect::<Result<Vec<_>, _>>()?,
    }))
}

fn hotspots(at_tip: &[TipFile], scores: &[Option<Score>]) -> Vec<Value> {
    let scored = at_tip
        .iter()
        .filter_map(|file| Some((file, u64::from(scores[file.file as usize]?.ok()?.total))));
    let mut hot: Vec<_> = scored
        .map(|(file, total)| (total * u64::from(file.changes), total, file))
        .filter(|hot| hot.0 > 0)
        .collect();
    hot.sort_by_key(|&(score, _, file)| (Reverse(score), &file.path));
    let rows = hot.into_iter().take(LISTED);
    rows.map(|(score, total, file)| json!({"path": file.path, "complexity": total, "changes": file.changes, "score": score})).collect()
}

/// A content that is at several paths is listed at each.
fn worst_functions(at_tip: &[TipFile], tally: &Tally) -> Vec<Value> {
    let mut paths = HashMap::<_, Vec<_>>::new();
    at_tip
        .iter()
        .for_each(|file| paths.entry(file.file).or_default().push(&file.path));
    let placed = tally.worst.iter().flat_map(|(file, block)| {
        paths
            .get(file)
            .into_iter()
            .flatten()
            .map(move |path| (path, block))
    });
    let rows = placed.take(WORST_FUNCTIONS).map(|(path, block)| {
        json!({"path": path, "line": block.line, "name": block.name, "complexity": block.complexity, "rank": rank(block.complexity)})
    });
    rows.collect()
}
