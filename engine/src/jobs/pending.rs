//! The items of one job that wait to be leased: all those from the frontier on, and the spans
//! that came back from behind it.

use std::collections::BTreeMap;

use crate::{effect::Effect, keys::JobKey, span::Span, time::Micros};

#[derive(Default)]
pub(super) struct Pending {
    /// No item from here on is leased, returned or counted.
    frontier: u64,
    /// The returned spans that can be leased now, by their start.
    ready: BTreeMap<u64, Span>,
    /// The returned spans that wait out a retry's delay, by their start.
    delayed: BTreeMap<u64, Span>,
    /// The number of items in `ready` and `delayed`.
    returned_items: u64,
}

impl Pending {
    pub fn new(frontier: u64, returned: Vec<Span>) -> Self {
        let mut pending = Self {
            frontier,
            ..Self::default()
        };
        for span in returned {
            pending.insert(span);
        }
        pending
    }

    pub fn frontier(&self) -> u64 {
        self.frontier
    }

    pub fn returned_items(&self) -> u64 {
        self.returned_items
    }

    pub fn ready(&self) -> impl Iterator<Item = &Span> {
        self.ready.values()
    }

    pub fn delayed(&self) -> impl Iterator<Item = &Span> {
        self.delayed.values()
    }

    /// How many of these items are pending.
    pub fn items_in(&self, span: &Span) -> u64 {
        let returned = self.overlapping(span).map(|other| other.overlap(span));
        returned.sum::<u64>() + span.overlap(&Span::new(self.frontier, u64::MAX))
    }

    /// Takes exactly these items, all of which are pending.
    pub fn take_exactly(&mut self, job: JobKey, span: &Span, effects: &mut Vec<Effect>) {
        assert_eq!(self.items_in(span), span.size());
        let mut leftovers = Vec::new();
        let starts: Vec<_> = self.overlapping(span).map(|other| other.start).collect();
        for start in starts {
            let other = self.remove(start);
            effects.push(Effect::SpanRemoved(job, other.end));
            leftovers.push(other.part(other.start, span.start.max(other.start)));
            leftovers.push(other.part(span.end.min(other.end), other.end));
        }
        if self.frontier < span.start {
            leftovers.push(Span::new(self.frontier, span.start));
        }
        self.frontier = self.frontier.max(span.end);
        for leftover in leftovers.into_iter().filter(|it| it.size() > 0) {
            self.put(job, leftover, effects);
        }
    }

    /// Takes this many items from the frontier.
    pub fn take_fresh(&mut self, items: u64) -> Span {
        let span = Span::new(self.frontier, self.frontier + items);
        self.frontier = span.end;
        span
    }

    /// Takes this many items from the front of the ready span that begins at `start`.
    pub fn take_returned(
        &mut self,
        job: JobKey,
        start: u64,
        items: u64,
        effects: &mut Vec<Effect>,
    ) -> Span {
        let span = self.remove(start);
        let rest = span.part(start + items, span.end);
        if rest.size() == 0 {
            effects.push(Effect::SpanRemoved(job, span.end));
        } else {
            effects.push(Effect::SpanPut(job, rest.clone()));
            self.insert(rest);
        }
        span.part(start, start + items)
    }

    /// Takes items back. Clean ones join their clean neighbours or the frontier, so that the job
    /// is not cut into pieces too small to size.
    pub fn put(&mut self, job: JobKey, mut span: Span, effects: &mut Vec<Effect>) {
        if span.is_clean() {
            for start in self.clean_neighbours(&span).into_iter().flatten() {
                let neighbour = self.remove(start);
                effects.push(Effect::SpanRemoved(job, neighbour.end));
                span.start = span.start.min(neighbour.start);
                span.end = span.end.max(neighbour.end);
            }
            if span.end == self.frontier {
                self.frontier = span.start;
                return;
            }
        }
        effects.push(Effect::SpanPut(job, span.clone()));
        self.insert(span);
    }

    /// Makes the delayed span that begins at `start` ready, if its time has come.
    pub fn end_delay(&mut self, now: Micros, start: u64) {
        let is_due = |span: &Span| span.not_before <= now;
        if self.delayed.get(&start).is_some_and(is_due)
            && let Some(mut span) = self.delayed.remove(&start)
        {
            span.not_before = 0;
            self.ready.insert(start, span);
        }
    }

    pub fn check_invariants(&self) {
        let spans = || self.ready.iter().chain(&self.delayed);
        assert!(spans().all(|(&start, span)| start == span.start));
        assert!(self.ready().all(|span| !span.is_delayed()));
        let items = spans().map(|(_, span)| span.size());
        assert_eq!(self.returned_items, items.sum::<u64>());
    }

    /// The starts of the clean, ready spans that touch this one: before it, and after it.
    fn clean_neighbours(&self, span: &Span) -> [Option<u64>; 2] {
        let earlier = self.ready.range(..span.start).next_back();
        let before = earlier
            .map(|(_, other)| other)
            .filter(|other| other.end == span.start);
        let after = self.ready.get(&span.end);
        [before, after].map(|other| other.filter(|it| it.is_clean()).map(|it| it.start))
    }

    fn insert(&mut self, span: Span) {
        assert!(span.start < span.end, "a returned span has items");
        assert!(span.end <= self.frontier, "only leased items come back");
        self.returned_items += span.size();
        let spans = if span.is_delayed() {
            &mut self.delayed
        } else {
            &mut self.ready
        };
        let earlier = spans.insert(span.start, span);
        assert!(earlier.is_none(), "an item waits in one span only");
    }

    /// Removes the returned span that begins at `start`.
    fn remove(&mut self, start: u64) -> Span {
        let span = self.ready.remove(&start);
        let span = span.or_else(|| self.delayed.remove(&start));
        let span = span.expect("a returned span");
        self.returned_items -= span.size();
        span
    }

    /// The returned spans that have any of these items.
    fn overlapping<'a>(&'a self, span: &'a Span) -> impl Iterator<Item = &'a Span> {
        [&self.ready, &self.delayed].into_iter().flat_map(|spans| {
            let before_end = spans.range(..span.end).rev().map(|(_, other)| other);
            before_end.take_while(|other| other.end > span.start)
        })
    }
}
