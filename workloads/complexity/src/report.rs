//! A finished job's `result`: its averages, and the files, functions and commits that stand out.

use std::{cmp::Reverse, collections::HashMap};

use paceline_workload::{Error, Host, WHOLE_STREAM};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    history::{Pinned, TIP, TipFile, entries},
    measured::{Measured, Row},
    source::rank,
    tally::Tally,
    wire::{Function, Score, WORST_FUNCTIONS},
};

/// How many hotspots are listed, and how many increases.
const LISTED: usize = 50;
const LISTED_UNREADABLE: usize = 1000;
const TREND_POINTS: usize = 500;

/// A file at the tip that is both complex and often changed.
#[derive(Serialize)]
struct Hotspot<'a> {
    path: &'a str,
    complexity: u64,
    changes: u32,
    /// `complexity` times `changes`.
    score: u64,
}

pub fn result(pinned: &Pinned, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
    let measured = Measured::read(pinned, host)?;
    let rows = measured.rows();
    let sum_of_averages: f64 = rows.iter().map(|row| row.average_complexity).sum();
    let at_tip: Vec<TipFile> = entries(host, TIP, WHOLE_STREAM).collect::<Result<_, _>>()?;
    // Stopping at the last unreadable file spares reading the rest of the files.
    let listed = LISTED_UNREADABLE.min(tally.unreadable_files as usize);
    let unreadable: Vec<_> = measured
        .unreadable(host)
        .take(listed)
        .collect::<Result<_, _>>()?;
    Ok(json!({
        "average_complexity": sum_of_averages / rows.len() as f64,
        "commits": pinned.commits,
        "tip": pinned.tip,
        "shallow": pinned.is_shallow,
        "distinct_files": pinned.files,
        "unreadable_files": tally.unreadable_files,
        "workers": tally.workers.len(),
        "hotspots": hotspots(&at_tip, &measured.scores),
        "worst_functions": worst_functions(&at_tip, tally),
        "largest_increases": largest_increases(&rows),
        "trend": trend(&rows),
        "unreadable": unreadable,
    }))
}

/// The commits, merges aside, that added the most complexity.
fn largest_increases(rows: &[Row]) -> Vec<&Row> {
    let is_increase = |row: &&Row| !row.is_merge && row.total_change > Some(0);
    let mut increases: Vec<_> = rows.iter().filter(is_increase).collect();
    increases.sort_by_key(|row| Reverse(row.total_change));
    increases.truncate(LISTED);
    increases
}

/// Evenly spaced commits, oldest first. The newest commit is always among them.
fn trend(rows: &[Row]) -> Vec<Value> {
    let step = rows.len().div_ceil(TREND_POINTS).max(1);
    let point = |row: &Row| {
        json!({
            "time": row.time,
            "average_complexity": row.average_complexity,
            "total_complexity": row.total_complexity,
        })
    };
    rows.iter().rev().step_by(step).rev().map(point).collect()
}

fn hotspots<'a>(at_tip: &'a [TipFile], scores: &[Option<Score>]) -> Vec<Hotspot<'a>> {
    let mut hotspots = Vec::new();
    for file in at_tip {
        let Some(Ok(sums)) = scores[file.file as usize] else {
            continue;
        };
        let complexity = u64::from(sums.total);
        let score = complexity * u64::from(file.changes);
        if score > 0 {
            hotspots.push(Hotspot {
                path: &file.path,
                complexity,
                changes: file.changes,
                score,
            });
        }
    }
    hotspots.sort_by_key(|hotspot| (Reverse(hotspot.score), hotspot.path));
    hotspots.truncate(LISTED);
    hotspots
}

/// A function in a content that is at several paths is listed at each.
fn worst_functions(at_tip: &[TipFile], tally: &Tally) -> Vec<Value> {
    let mut paths = HashMap::<_, Vec<_>>::new();
    for file in at_tip {
        paths.entry(file.file).or_default().push(&file.path);
    }
    let mut rows = Vec::new();
    for Function { file, block } in &tally.worst {
        let room = WORST_FUNCTIONS - rows.len();
        for path in paths.get(file).into_iter().flatten().take(room) {
            rows.push(json!({
                "path": path,
                "line": block.line,
                "name": block.name,
                "complexity": block.complexity,
                "rank": rank(block.complexity),
            }));
        }
    }
    rows
}
