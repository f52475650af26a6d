//! The items that came back because a slow one was before them. They may well be slow too, so they
//! go out in small chunks, which grow as they turn out to be quick.

use std::ops::Range;

const SPOTS_KEPT: usize = 16;
const GROWTH: f64 = 8.0;

#[derive(Default)]
pub(crate) struct SlowSpots(Vec<Spot>);

struct Spot {
    items: Range<u64>,
    chunk_limit: u64,
}

impl SlowSpots {
    /// The most items for a chunk that begins with this one.
    pub fn chunk_limit(&self, item: u64) -> Option<u64> {
        let around = self.0.iter().filter(|spot| spot.items.contains(&item));
        around.map(|spot| spot.chunk_limit).min()
    }

    pub fn add(&mut self, items: Range<u64>, chunk_limit: u64) {
        if items.end - items.start <= chunk_limit {
            return;
        }
        if self.0.len() == SPOTS_KEPT {
            self.0.remove(0);
        }
        self.0.push(Spot { items, chunk_limit });
    }

    /// Notes that these items took this part of the time that a chunk should last.
    pub fn note_done(&mut self, items: Range<u64>, part_of_target: f64) {
        let proven = (items.end - items.start) as f64 * GROWTH.min(part_of_target.recip());
        for spot in &mut self.0 {
            if spot.items.contains(&items.start) {
                spot.chunk_limit = spot.chunk_limit.max(proven as u64);
            }
        }
        self.0
            .retain(|spot| spot.chunk_limit < spot.items.end - spot.items.start);
    }
}
