//! The worker's side: scores the files that it has not seen before.

use std::{io, mem, sync::Arc};

use paceline_protocol::ChunkError;
use paceline_workload::{
    BlockingSlot, ChunkResult, ChunkRun, Report, Runner, SlotRunner, WorkerSettings,
};

use crate::{
    cache::{Cache, Scored},
    contents::{Contents, Needed},
    source::{Block, Grammar, Reading, Scorer, Unreadable},
    wire::{Function, LIMIT_CAPABILITY, Note, Params, Piece, Sums, Wanted, keep_worst},
};

/// A chunk takes no further commit once it has found this many functions above the limit, which keeps
/// its result small.
const MAX_OVER_LIMIT: usize = 5000;

pub fn make(settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    let cache = Cache::new(settings.cache_dir.join("complexity"));
    Ok(Some(Arc::new(cache)))
}

/// The cache is all that the slots share.
impl Runner for Cache {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Blocking(Box::new(Slot {
            cache: self,
            scorer: Scorer::default(),
        }))
    }

    fn capabilities(&self) -> Vec<String> {
        vec![LIMIT_CAPABILITY.into()]
    }
}

struct Slot {
    cache: Arc<Cache>,
    scorer: Scorer,
}

/// One file of a chunk.
struct ChunkFile<'a> {
    number: u32,
    wanted: &'a Wanted,
    /// Whether its functions are listed even if a program wrote it.
    is_always_listed: bool,
    /// Its functions above this complexity are wanted.
    limit: Option<u32>,
    /// `None` until it is scored, unless the cache had it.
    scored: Option<Scored>,
    over_limit: Vec<Block>,
}

impl BlockingSlot for Slot {
    fn run(&mut self, run: &mut ChunkRun) -> ChunkResult {
        let params: Params = run.params()?;
        let first = params.shares.files_of(run.items()).start;
        let mut files = run.untimed(|_| self.look_up_all(first as u32, &params));
        let mut contents = Contents::new(needed(&files), params.sends_bases);
        let mut piece = Piece {
            notes: Some(Vec::new()),
            ..Piece::default()
        };
        let mut newly_scored = Vec::new();
        let mut over_limit = 0;
        let mut done = 0;
        'commits: for commit in run.items() {
            let numbers = params.shares.files_of(commit..commit + 1);
            let indexes = (numbers.start - first) as usize..(numbers.end - first) as usize;
            // The params may hold the files of only the chunk's first commits.
            let Some(commit_files) = files.get_mut(indexes) else {
                break;
            };
            if done > 0 && (run.is_over() || over_limit > MAX_OVER_LIMIT) {
                break;
            }
            for file in commit_files.iter_mut().filter(|file| file.scored.is_none()) {
                let reading = self.read(run, file.wanted.grammar, &mut contents);
                // A parse that was cut short says nothing of its file.
                if run.is_stopped() {
                    break 'commits;
                }
                let reading = reading.map_err(|error| {
                    ChunkError::suspecting_worker(format!(
                        "cannot fetch the repository's files: {error}"
                    ))
                })?;
                newly_scored.push((file.wanted, file.score(reading).clone()));
                over_limit += file.over_limit.len();
            }
            for file in commit_files {
                file.move_score_to(&mut piece);
            }
            done += 1;
        }
        self.cache.add(newly_scored);
        keep_worst(&mut piece.worst);
        Report::new(done, &piece)
    }
}

impl Slot {
    /// The chunk's files, numbered from `first`, with the scores that are known already.
    fn look_up_all<'a>(&self, first: u32, params: &'a Params) -> Vec<ChunkFile<'a>> {
        let look_up = |(number, wanted)| {
            let is_checked = params.checked.binary_search(&number).is_ok();
            ChunkFile {
                number,
                wanted,
                is_always_listed: params.always_listed.binary_search(&number).is_ok(),
                limit: params.limit.filter(|_| is_checked),
                scored: self.look_up(wanted, is_checked),
                over_limit: Vec::new(),
            }
        };
        (first..).zip(&params.files).map(look_up).collect()
    }

    /// A file's score, if that can be had without its content.
    fn look_up(&self, file: &Wanted, is_checked: bool) -> Option<Scored> {
        if file.bytes > file.grammar.max_bytes() as u64 {
            return Some(unreadable(file.grammar.too_large()));
        }
        // The cache does not have every function that may be above a limit.
        let known = self.cache.get(file).filter(|_| !is_checked)?;
        let lacks_functions = file.is_at_tip && known.worst.is_none();
        (!lacks_functions).then_some(known)
    }

    /// Reads the next file in `contents`.
    fn read(
        &mut self,
        run: &mut ChunkRun,
        grammar: Grammar,
        contents: &mut Contents,
    ) -> io::Result<Result<Reading, Unreadable>> {
        let content = contents.next(run)?;
        Ok(self.scorer.read(grammar, &content, &|| run.is_stopped()))
    }
}

impl ChunkFile<'_> {
    /// Keeps what is needed of the file's reading.
    fn score(&mut self, reading: Result<Reading, Unreadable>) -> &Scored {
        let Reading {
            blocks,
            gap,
            origin,
        } = match reading {
            Ok(reading) => reading,
            Err(reason) => return self.scored.insert(unreadable(reason)),
        };
        if let Some(limit) = self.limit {
            let is_over = |block: &&Block| !block.is_class && block.complexity > limit;
            self.over_limit = blocks.iter().filter(is_over).cloned().collect();
        }
        let score = match gap {
            // The average must equal radon's, which has no score for a file with a syntax error.
            Some(gap) if self.wanted.grammar == Grammar::Python => {
                Err(Unreadable::Syntax { line: gap.line })
            }
            _ => Ok(Sums::of(&blocks)),
        };
        self.scored.insert(Scored {
            score,
            gap,
            origin,
            worst: self.wanted.is_at_tip.then(|| worst_functions(blocks)),
        })
    }

    fn move_score_to(&mut self, piece: &mut Piece) {
        let file = self.number;
        let scored = self.scored.take().expect("a file that has been scored");
        piece.scores.push(scored.score);
        let is_listed = scored.origin.is_none() || self.is_always_listed;
        if self.wanted.is_at_tip && is_listed {
            for block in scored.worst.unwrap_or_default() {
                piece.worst.push(Function { file, block });
            }
        }
        if scored.gap.is_some() || scored.origin.is_some() || !self.over_limit.is_empty() {
            piece.notes.get_or_insert_default().push(Note {
                file,
                gap: scored.gap,
                origin: scored.origin,
                over_limit: mem::take(&mut self.over_limit),
            });
        }
    }
}

fn unreadable(reason: Unreadable) -> Scored {
    Scored {
        score: Err(reason),
        gap: None,
        origin: None,
        worst: Some(Vec::new()),
    }
}

/// The files that have no score yet.
fn needed(files: &[ChunkFile<'_>]) -> Vec<Needed> {
    let unscored = files.iter().filter(|file| file.scored.is_none());
    unscored
        .map(|file| Needed {
            number: file.number.into(),
            bytes: file.wanted.bytes,
        })
        .collect()
}

/// The most complex functions among one file's blocks.
fn worst_functions(blocks: Vec<Block>) -> Vec<Block> {
    let mut functions = blocks
        .into_iter()
        .filter(|block| !block.is_class)
        .map(|block| Function { file: 0, block })
        .collect();
    keep_worst(&mut functions);
    functions
        .into_iter()
        .map(|function| function.block)
        .collect()
}
