//! Makes one list of records from several sources: every combination, or line by line.

use std::iter;

use super::work::{Record, Records};
use crate::options::Options;

pub fn combine(sources: Vec<Records>, options: &Options) -> Records {
    let mut sources = fill_empty_sources(sources);
    if sources.len() <= 1 {
        return sources.pop().unwrap_or_else(|| Box::new(iter::empty()));
    }
    if options.has("link") {
        let mut linked = Wrapping(sources.into_iter().map(Replayed::new).collect());
        return Box::new(iter::from_fn(move || linked.next().transpose()));
    }
    let mut factors: Vec<Records> = Vec::new();
    for (records, source) in sources.into_iter().zip(&options.input.sources) {
        match factors.pop_if(|_| source.is_linked) {
            Some(earlier) => factors.push(side_by_side(earlier, records)),
            None => factors.push(records),
        }
    }
    factors
        .into_iter()
        .reduce(product)
        .expect("there are sources")
}

/// An empty source counts as one empty argument, unless all are empty.
fn fill_empty_sources(mut sources: Vec<Records>) -> Vec<Records> {
    let firsts: Vec<_> = sources.iter_mut().map(Iterator::next).collect();
    if firsts.iter().all(Option::is_none) {
        return Vec::new();
    }
    let put_back = |(first, rest): (Option<_>, Records)| -> Records {
        let first = first.unwrap_or_else(|| Ok(vec![Vec::new()]));
        Box::new(iter::once(first).chain(rest))
    };
    firsts.into_iter().zip(sources).map(put_back).collect()
}

/// It ends with the shorter of the two.
fn side_by_side(left: Records, right: Records) -> Records {
    Box::new(
        left.zip(right)
            .map(|(left, right)| Ok([left?, right?].concat())),
    )
}

fn product(outer: Records, inner: Records) -> Records {
    let mut product = Product {
        outer,
        current: None,
        inner: Replayed::new(inner),
    };
    Box::new(iter::from_fn(move || product.next().transpose()))
}

/// A source that is read only as far as needed, and that starts again after its end.
struct Replayed {
    /// What has not been read yet. It is `None` once the source has ended.
    unread: Option<Records>,
    remembered: Vec<Record>,
    /// The index in `remembered` of the next record, once the source has ended.
    position: usize,
    /// Whether the records may be needed again.
    remembers: bool,
}

impl Replayed {
    fn new(records: Records) -> Self {
        Self {
            unread: Some(records),
            remembered: Vec::new(),
            position: 0,
            remembers: true,
        }
    }

    /// Gives `None` once at each end.
    fn next(&mut self) -> anyhow::Result<Option<Record>> {
        let Some(unread) = &mut self.unread else {
            let record = self.remembered.get(self.position).cloned();
            self.position = if record.is_some() {
                self.position + 1
            } else {
                0
            };
            return Ok(record);
        };
        let record = unread.next().transpose()?;
        match &record {
            Some(record) if self.remembers => self.remembered.push(record.clone()),
            Some(_) => {}
            None => self.unread = None,
        }
        Ok(record)
    }
}

/// Each record of `outer` with each record of `inner`.
struct Product {
    outer: Records,
    current: Option<Record>,
    inner: Replayed,
}

impl Product {
    fn next(&mut self) -> anyhow::Result<Option<Record>> {
        loop {
            if let Some(current) = &self.current
                && let Some(inner) = self.inner.next()?
            {
                return Ok(Some([&current[..], &inner].concat()));
            }
            self.current = self.outer.next().transpose()?;
            if self.current.is_none() {
                return Ok(None);
            }
        }
    }
}

/// Sources side by side. The shorter ones start again, until the longest ends.
struct Wrapping(Vec<Replayed>);

impl Wrapping {
    fn next(&mut self) -> anyhow::Result<Option<Record>> {
        let mut record = Vec::new();
        let unfinished = self.unfinished();
        for source in &mut self.0 {
            // The longest source never starts again, so it may be endless.
            source.remembers = unfinished > 1;
            match source.next()? {
                Some(part) => record.extend(part),
                None => record.extend(source.next()?.unwrap_or_default()),
            }
        }
        Ok(Some(record).filter(|_| self.unfinished() > 0))
    }

    fn unfinished(&self) -> usize {
        self.0
            .iter()
            .filter(|source| source.unread.is_some())
            .count()
    }
}
