//! The worker's side: scores the files that it has not seen before.

use std::{io, sync::Arc};

use paceline_protocol::ChunkError;
use paceline_workload::{BlockingSlot, ChunkRun, Report, Runner, SlotRunner, WorkerSettings};

use crate::{
    cache::{Cache, Scored},
    contents::Contents,
    source::Scorer,
    wire::{Params, Piece, Sums, Wanted, keep_worst},
};

pub fn runner(settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    Ok(Some(Arc::new(Cache::new(
        settings.cache_dir.join("complexity"),
    ))))
}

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

impl BlockingSlot for Slot {
    fn run(&mut self, run: &mut ChunkRun) -> Result<Report, Box<ChunkError>> {
        let (Params { shares, files }, items) = (run.params()?, run.items());
        let first = shares.files_of(items.clone()).start;
        let mut known = run.untimed(|_| {
            files
                .iter()
                .map(|file| self.look_up(file))
                .collect::<Vec<_>>()
        });
        let unknown = (first..)
            .zip(&files)
            .zip(&known)
            .filter(|(_, known)| known.is_none());
        let mut contents = Contents::new(
            unknown
                .map(|((number, file), _)| (number, file.2))
                .collect(),
        );
        let lost = |error: io::Error| {
            ChunkError::item(format!("cannot fetch the repository's files: {error}"))
        };

        let (mut piece, mut done, mut fresh) = (Piece::default(), 0, Vec::new());
        'commits: for commit in items {
            let numbers = shares.files_of(commit..commit + 1);
            if numbers.end - first > files.len() as u64 || (done > 0 && run.is_over()) {
                break;
            }
            for index in numbers.clone().map(|number| (number - first) as usize) {
                if known[index].is_none() {
                    let scored = self.score(run, &files[index], &mut contents);
                    // A parse that was cut short says nothing of its file.
                    if run.is_stopped() {
                        break 'commits;
                    }
                    fresh.push((
                        &files[index],
                        known[index].insert(scored.map_err(lost)?).clone(),
                    ));
                }
            }
            for (number, Scored { score, worst }) in numbers
                .filter_map(|number| Some((number, known[(number - first) as usize].take()?)))
            {
                piece.scores.push(score);
                let is_at_tip = files[(number - first) as usize].3;
                piece.worst.extend(
                    worst
                        .into_iter()
                        .flatten()
                        .filter(|_| is_at_tip)
                        .map(|block| (number as u32, block)),
                );
            }
            done += 1;
        }
        self.cache.add(fresh);
        keep_worst(&mut piece.worst);
        Report::new(done, &piece)
    }
}

impl Slot {
    fn look_up(&self, file: &Wanted) -> Option<Scored> {
        let &Wanted(_, grammar, bytes, is_at_tip) = file;
        if bytes > grammar.max_bytes() as u64 {
            return Some(Scored {
                score: Err(grammar.too_large()),
                worst: None,
            });
        }
        self.cache
            .get(file)
            .filter(|known| !is_at_tip || known.worst.is_some())
    }

    fn score(
        &mut self,
        run: &mut ChunkRun,
        file: &Wanted,
        contents: &mut Contents,
    ) -> io::Result<Scored> {
        let (&Wanted(_, grammar, _, is_at_tip), content) = (file, contents.next(run)?);
        let blocks = self.scorer.blocks(grammar, &content, &|| run.is_stopped());
        let score = blocks.as_deref().map(Sums::of).map_err(|&reason| reason);
        let worst = is_at_tip.then(|| {
            let mut functions = blocks
                .into_iter()
                .flatten()
                .filter(|block| !block.is_class)
                .map(|block| (0, block))
                .collect();
            keep_worst(&mut functions);
            functions.into_iter().map(|(_, block)| block).collect()
        });
        Ok(Scored { score, worst })
    }
}
