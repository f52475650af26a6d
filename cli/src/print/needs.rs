//! What a job needs, what limits it, and what holds it up, in words.

use paceline_protocol::{JobSummary, Resources, Size, StuckItem};

use super::units;

/// How much of an item's text is shown.
const MAX_ITEM_CHARS: usize = 60;

/// Such as "1 cpu and 1 GPU, or 8 cpus".
pub fn alternatives(resources: &[Resources]) -> String {
    let texts: Vec<_> = resources.iter().map(Resources::to_string).collect();
    texts.join(", or ")
}

pub(super) fn resources(job: &JobSummary) -> Option<String> {
    let has_any = !job.resources.is_empty();
    has_any.then(|| alternatives(&job.resources))
}

pub(super) fn learnt_memory(job: &JobSummary) -> Option<String> {
    let bytes = job.learnt_memory_bytes?;
    Some(format!("{} for each item", Size(bytes)))
}

/// Such as "at most 4 running and 0.5 starts/s".
pub(super) fn limits(job: &JobSummary) -> Option<String> {
    let mut limits = Vec::new();
    if let Some(chunks) = job.max_running {
        limits.push(format!("{chunks} running"));
    }
    if let Some(starts) = job.max_starts_per_second {
        limits.push(format!("{starts} starts/s"));
    }
    let has_any = !limits.is_empty();
    has_any.then(|| format!("at most {}", limits.join(" and ")))
}

/// Such as "item a.mp4 has run for 12 min 3 s on node17".
pub(super) fn stuck_item(stuck: &StuckItem) -> String {
    let name = match &stuck.item {
        Some(text) => shorten(&text.to_string()),
        None => format!("at index {}", stuck.index),
    };
    let time = units::duration(stuck.seconds);
    format!("item {name} has run for {time} on {}", stuck.worker_name)
}

/// The oldest stuck item, and whether there are others.
pub(super) fn stuck_items(job: &JobSummary) -> Option<String> {
    let (oldest, others) = job.stuck_items.split_first()?;
    let mut text = stuck_item(oldest);
    if !others.is_empty() {
        text.push_str(", and others are stuck too");
    }
    Some(text)
}

/// Keeps the end, which tells one path from another.
fn shorten(text: &str) -> String {
    let left_out = text.chars().count().saturating_sub(MAX_ITEM_CHARS);
    if left_out == 0 {
        return text.into();
    }
    let end: String = text.chars().skip(left_out).collect();
    format!("...{end}")
}
