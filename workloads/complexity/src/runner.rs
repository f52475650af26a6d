//! The worker's side: scores the files that it has not seen before.

use std::{io, sync::Arc};

use paceline_protocol::ChunkError;
use paceline_workload::{
    BlockingSlot, ChunkResult, ChunkRun, Report, Runner, SlotRunner, WorkerSettings,
};

use crate::{
    cache::{Cache, Scored},
    contents::{Contents, Needed},
    source::{Block, Scorer},
    wire::{Function, Params, Piece, Sums, Wanted, keep_worst},
};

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
}

struct Slot {
    cache: Arc<Cache>,
    scorer: Scorer,
}

/// One file of a chunk.
struct ChunkFile<'a> {
    number: u64,
    wanted: &'a Wanted,
    /// `None` until it is scored, unless the cache had it.
    scored: Option<Scored>,
}

impl BlockingSlot for Slot {
    fn run(&mut self, run: &mut ChunkRun) -> ChunkResult {
        let params: Params = run.params()?;
        let first = params.shares.files_of(run.items()).start;
        let mut files = run.untimed(|_| self.look_up_all(first, &params.files));
        let mut contents = Contents::new(needed(&files));
        let mut piece = Piece::default();
        let mut newly_scored = Vec::new();
        let mut done = 0;
        'commits: for commit in run.items() {
            let numbers = params.shares.files_of(commit..commit + 1);
            let indexes = (numbers.start - first) as usize..(numbers.end - first) as usize;
            // The params may hold the files of only the chunk's first commits.
            let Some(commit_files) = files.get_mut(indexes) else {
                break;
            };
            if done > 0 && run.is_over() {
                break;
            }
            for file in commit_files.iter_mut().filter(|file| file.scored.is_none()) {
                let scored = self.score(run, file.wanted, &mut contents);
                // A parse that was cut short says nothing of its file.
                if run.is_stopped() {
                    break 'commits;
                }
                let scored = scored.map_err(|error| {
                    ChunkError::suspecting_worker(format!(
                        "cannot fetch the repository's files: {error}"
                    ))
                })?;
                newly_scored.push((file.wanted, scored.clone()));
                file.scored = Some(scored);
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
    fn look_up_all<'a>(&self, first: u64, files: &'a [Wanted]) -> Vec<ChunkFile<'a>> {
        let look_up = |(number, wanted)| ChunkFile {
            number,
            wanted,
            scored: self.look_up(wanted),
        };
        (first..).zip(files).map(look_up).collect()
    }

    /// A file's score, if that can be had without its content.
    fn look_up(&self, file: &Wanted) -> Option<Scored> {
        if file.bytes > file.grammar.max_bytes() as u64 {
            return Some(Scored {
                score: Err(file.grammar.too_large()),
                worst: None,
            });
        }
        let known = self.cache.get(file)?;
        let lacks_functions = file.is_at_tip && known.worst.is_none();
        (!lacks_functions).then_some(known)
    }

    /// Scores `file`, whose content must be the next in `contents`.
    fn score(
        &mut self,
        run: &mut ChunkRun,
        file: &Wanted,
        contents: &mut Contents,
    ) -> io::Result<Scored> {
        let content = contents.next(run)?;
        let blocks = self
            .scorer
            .blocks(file.grammar, &content, &|| run.is_stopped());
        let score = blocks.as_deref().map(Sums::of).map_err(|&reason| reason);
        let worst = file
            .is_at_tip
            .then(|| worst_functions(blocks.unwrap_or_default()));
        Ok(Scored { score, worst })
    }
}

impl ChunkFile<'_> {
    fn move_score_to(&mut self, piece: &mut Piece) {
        let scored = self.scored.take().expect("a file that has been scored");
        piece.scores.push(scored.score);
        if self.wanted.is_at_tip {
            let file = self.number as u32;
            for block in scored.worst.unwrap_or_default() {
                piece.worst.push(Function { file, block });
            }
        }
    }
}

/// The files that have no score yet.
fn needed(files: &[ChunkFile<'_>]) -> Vec<Needed> {
    let unscored = files.iter().filter(|file| file.scored.is_none());
    unscored
        .map(|file| Needed {
            number: file.number,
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
