//! The items of one job that wait to be leased: a frontier, and the spans that came back from behind it.

use std::collections::BTreeMap;

use crate::{Effect, JobKey, Micros, WorkerKey};

/// Items `start..end`, and what has gone wrong with them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: u64,
    pub end: u64,
    pub history: History,
    /// A retry's delay; 0 for none.
    pub not_before: Micros,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct History {
    /// Only a span of one item has failures.
    pub failures: u32,
    /// How often a worker died while it held these items.
    pub losses: u32,
    /// Whether these items are half of a chunk that failed as a whole.
    pub split: bool,
    /// A hint that is not stored.
    pub failed_on: Vec<WorkerKey>,
}

impl Span {
    pub fn new(start: u64, end: u64) -> Self {
        Self {
            start,
            end,
            ..Self::default()
        }
    }

    pub fn size(&self) -> u64 {
        self.end - self.start
    }

    pub(crate) fn part(&self, start: u64, end: u64) -> Self {
        Self {
            start,
            end,
            history: self.history.clone(),
            not_before: 0,
        }
    }

    pub(crate) fn is_clean(&self) -> bool {
        self.history == History::default() && self.not_before == 0
    }
}

/// The spans that came back, by their start.
#[derive(Default)]
pub(crate) struct Returned {
    pub ready: BTreeMap<u64, Span>,
    pub delayed: BTreeMap<u64, Span>,
    pub items: u64,
}

impl Returned {
    /// Takes a span back. A clean one joins its clean neighbours or the frontier, so that hand-backs do not
    /// cut the job into pieces too small to size.
    pub fn put(
        &mut self,
        job: JobKey,
        mut span: Span,
        frontier: &mut u64,
        effects: &mut Vec<Effect>,
    ) {
        if span.is_clean() {
            let before = self
                .ready
                .range(..span.start)
                .next_back()
                .map(|(_, other)| other);
            let touching = [
                before.filter(|other| other.end == span.start),
                self.ready.get(&span.end),
            ];
            let starts = touching.map(|other| {
                other
                    .filter(|other| other.is_clean())
                    .map(|other| other.start)
            });
            for other in starts
                .into_iter()
                .flatten()
                .filter_map(|start| self.ready.remove(&start))
            {
                effects.push(Effect::SpanRemoved(job, other.end));
                self.items -= other.size();
                span = Span::new(span.start.min(other.start), span.end.max(other.end));
            }
            if span.end == *frontier {
                *frontier = span.start;
                return;
            }
        }
        effects.push(Effect::SpanPut(job, span.clone()));
        self.insert(span);
    }

    pub fn insert(&mut self, span: Span) {
        self.items += span.size();
        let spans = if span.not_before == 0 {
            &mut self.ready
        } else {
            &mut self.delayed
        };
        spans.insert(span.start, span);
    }

    /// Takes up to `size` items from the front of the ready span at `start`.
    pub fn take(
        &mut self,
        job: JobKey,
        start: u64,
        size: u64,
        effects: &mut Vec<Effect>,
    ) -> Option<Span> {
        let mut span = self.ready.remove(&start)?;
        self.items -= span.size();
        if size < span.size() {
            let rest = span.part(start + size, span.end);
            effects.push(Effect::SpanPut(job, rest.clone()));
            self.insert(rest);
            span.end = start + size;
        } else {
            effects.push(Effect::SpanRemoved(job, span.end));
        }
        Some(span)
    }

    pub fn end_delay(&mut self, start: u64, now: Micros) {
        if self
            .delayed
            .get(&start)
            .is_some_and(|span| span.not_before <= now)
            && let Some(span) = self.delayed.remove(&start)
        {
            self.ready.insert(
                start,
                Span {
                    not_before: 0,
                    ..span
                },
            );
        }
    }
}
