//! The files, functions and commits that stand out. Only the project's own files are among them.

use std::{cmp::Reverse, collections::HashMap};

use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    history::TipFile,
    measured::Row,
    scores::Scores,
    source::rank,
    tally::Tally,
    wire::{Function, WORST_FUNCTIONS},
};

/// How many hotspots are listed, and how many increases.
const LISTED: usize = 50;
const TREND_POINTS: usize = 500;

/// A file at the tip that is both complex and often changed.
#[derive(Serialize)]
pub struct Hotspot<'a> {
    path: &'a str,
    complexity: u64,
    changes: u32,
    /// `complexity` times `changes`.
    score: u64,
}

/// The commits, merges aside, that added the most complexity.
pub fn largest_increases(rows: &[Row]) -> Vec<Value> {
    let is_increase = |row: &&Row| row.added_complexity > Some(0);
    let mut increases: Vec<_> = rows.iter().filter(is_increase).collect();
    increases.sort_by_key(|row| Reverse(row.added_complexity));
    let shown = |row: &Row| {
        let mut shown = json!(row);
        // Older clients show this field as what the commit added.
        shown["total_change"] = json!(row.added_complexity);
        shown
    };
    increases.into_iter().take(LISTED).map(shown).collect()
}

/// Evenly spaced commits, oldest first. The newest commit is always among them.
pub fn trend(rows: &[Row]) -> Vec<Value> {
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

pub fn hotspots<'a>(at_tip: &'a [TipFile], scores: &Scores) -> Vec<Hotspot<'a>> {
    let mut hotspots = Vec::new();
    for file in at_tip {
        let Some(total) = scores.total(file.file) else {
            continue;
        };
        let complexity = u64::from(total);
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
pub fn worst_functions(at_tip: &[TipFile], tally: &Tally) -> Vec<Value> {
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
