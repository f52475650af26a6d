//! The check of `fail_above`: which functions at the tip are above the limit, and were not before.

use std::{
    cmp::Reverse,
    collections::{HashMap, VecDeque},
    hash::Hash,
};

use paceline_workload::{Error, Host, WHOLE_STREAM};
use serde::Serialize;

use crate::{
    history::{COMPARED, Compared, Pinned, entries},
    scores::Scores,
    source::{ANONYMOUS, Block},
};

const LISTED: usize = 1000;
/// How many functions the job's error names.
const NAMED_IN_ERROR: usize = 5;

#[derive(Serialize)]
pub struct LimitCheck {
    fail_above: u32,
    /// The commit that the tip was compared with. With none, every function is new.
    base: Option<String>,
    added_functions: u64,
    /// The functions that fail the job, worst first.
    added: Vec<Finding>,
    /// The functions that were above the limit already, and have grown. They do not fail the job.
    grown: Vec<Finding>,
    pub unchecked_files: u64,
    /// The changed files that could not be read in full, before or after.
    pub unchecked: Vec<String>,
}

#[derive(Serialize)]
struct Finding {
    path: String,
    line: u32,
    name: String,
    complexity: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    before: Option<u32>,
}

/// A function above the limit, in the old or the new version of a compared file.
#[derive(Clone, Copy)]
struct Candidate<'a> {
    /// The file's index among the compared files.
    file: usize,
    block: &'a Block,
}

/// Pairs the functions at the tip with those that they used to be. The lists are in order, worst first.
#[derive(Default)]
struct Matching<'a> {
    old: Vec<Candidate<'a>>,
    new: Vec<Candidate<'a>>,
    /// The new function of each pair, with the complexity of the old one.
    pairs: Vec<(Candidate<'a>, u32)>,
}

impl LimitCheck {
    pub fn run(
        limit: u32,
        pinned: &Pinned,
        scores: &Scores,
        host: &dyn Host,
    ) -> Result<Self, Error> {
        let files: Vec<Compared> =
            entries(host, COMPARED, WHOLE_STREAM).collect::<Result<_, _>>()?;
        let mut matching = Matching::default();
        let mut unchecked = Vec::new();
        for (index, file) in files.iter().enumerate() {
            let candidates = |version| {
                let blocks = scores.over_limit(version).iter();
                blocks.map(move |block| Candidate { file: index, block })
            };
            let old = file.versions.old;
            matching.old.extend(old.into_iter().flat_map(candidates));
            let is_own = |new: &u32| scores.origin(*new, file.ownership).is_none();
            let Some(new) = file.versions.new.filter(is_own) else {
                continue;
            };
            let was_broken = old.is_some_and(|old| scores.fault(old).is_some());
            let is_broken = scores.fault(new).is_some();
            if was_broken || is_broken {
                unchecked.push(file.path.clone());
            }
            // A function that appears when a syntax error is fixed may have been there all along.
            let is_fixed = was_broken && !is_broken;
            if !is_fixed {
                matching.new.extend(candidates(new));
            }
        }
        matching.pair_all();

        let finding = |Candidate { file, block }: Candidate<'_>, before| Finding {
            path: files[file].path.clone(),
            line: block.line,
            name: block.name.clone(),
            complexity: block.complexity,
            before,
        };
        let added = matching.new.iter().map(|&new| finding(new, None));
        let has_grown = |(new, before): &&(Candidate<'_>, u32)| new.block.complexity > *before;
        let grown = matching.pairs.iter().filter(has_grown);
        let grown = grown.map(|&(new, before)| finding(new, Some(before)));
        let details = pinned.details.as_ref();
        Ok(Self {
            fail_above: limit,
            base: details.and_then(|details| details.compared_with.clone()),
            added_functions: matching.new.len() as u64,
            added: added.take(LISTED).collect(),
            grown: grown.take(LISTED).collect(),
            unchecked_files: unchecked.len() as u64,
            unchecked: unchecked.into_iter().take(LISTED).collect(),
        })
    }

    /// Why the job fails, if it does.
    pub fn failure(&self) -> Option<String> {
        let describe =
            |it: &Finding| format!("{} ({}) at {}:{}", it.name, it.complexity, it.path, it.line);
        let named = self.added.iter().take(NAMED_IN_ERROR);
        let mut names: Vec<_> = named.map(describe).collect();
        let functions = match self.added_functions {
            0 => return None,
            1 => "a function".into(),
            count => format!("{count} functions"),
        };
        let others = self.added_functions - names.len() as u64;
        if others > 0 {
            names.push(format!("and {others} more"));
        }
        Some(format!(
            "the commits add {functions} of complexity above {}: {}",
            self.fail_above,
            names.join(", ")
        ))
    }
}

impl<'a> Matching<'a> {
    /// Leaves in `new` only the functions that have no older self.
    fn pair_all(&mut self) {
        self.old.sort_by_key(|it| Reverse(it.block.complexity));
        self.new.sort_by_key(|it| Reverse(it.block.complexity));
        let always = |_: &Block, _: &Block| true;
        let is_no_worse = |old: &Block, new: &Block| new.complexity <= old.complexity;
        // Several functions may share a name, so those that have not changed are paired first.
        self.pair_by(|it| (it.file, &it.block.name, it.block.complexity), always);
        // Nothing shows that a nameless function is an old one that has grown.
        let can_have_grown =
            |old: &Block, new: &Block| !new.name.ends_with(ANONYMOUS) || is_no_worse(old, new);
        self.pair_by(|it| (it.file, &it.block.name), can_have_grown);
        // These were renamed, or moved to another class.
        self.pair_by(|it| (it.file, it.block.complexity), always);
        // These were moved to another file.
        self.pair_by(|it| &it.block.name, is_no_worse);
        self.pairs
            .sort_by_key(|(new, _)| Reverse(new.block.complexity));
    }

    /// Pairs each new function with the worst old one that has the same key, if `accepts` them.
    fn pair_by<K: Eq + Hash>(
        &mut self,
        key: impl Fn(Candidate<'a>) -> K,
        accepts: impl Fn(&Block, &Block) -> bool,
    ) {
        let mut waiting = HashMap::<K, VecDeque<usize>>::new();
        for (index, &old) in self.old.iter().enumerate() {
            waiting.entry(key(old)).or_default().push_back(index);
        }
        let mut is_paired = vec![false; self.old.len()];
        self.new.retain(|&new| {
            let queue = waiting.get_mut(&key(new));
            let fits = |index: &mut usize| accepts(self.old[*index].block, new.block);
            let Some(index) = queue.and_then(|queue| queue.pop_front_if(fits)) else {
                return true;
            };
            is_paired[index] = true;
            self.pairs.push((new, self.old[index].block.complexity));
            false
        });
        let mut is_paired = is_paired.into_iter();
        self.old.retain(|_| is_paired.next() == Some(false));
    }
}
