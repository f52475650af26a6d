//! Counts the points that fall inside the circle, a block in each lane of a vector.

use std::{array, ops::Range};

use fearless_simd::{dispatch, prelude::*};
use paceline_simd::InstructionSet;

use crate::points::{BLOCK_POINTS, Cell, EDGE_START, EDGE_WIDTH, block_state, next_word};

/// The blocks in the widest vector.
const MAX_LANES: usize = 8;

/// How many of the seed's points with these indices are inside the circle.
pub fn count_inside(set: InstructionSet, seed: u64, points: Range<u64>) -> u64 {
    match set.level() {
        Some(level) => dispatch!(level, simd => count_with_vectors(simd, seed, points)),
        None => count_one_by_one(seed, points),
    }
}

fn count_one_by_one(seed: u64, points: Range<u64>) -> u64 {
    let mut inside = 0;
    for block in points.start / BLOCK_POINTS..points.end.div_ceil(BLOCK_POINTS) {
        let mut state = block_state(seed, block);
        let first = block * BLOCK_POINTS;
        let end = points.end.min(first.saturating_add(BLOCK_POINTS));
        for even in (first..end).step_by(2) {
            let [low, high] = Cell::pair(next_word(&mut state, u64::wrapping_add));
            inside += u64::from(points.contains(&even) && low.is_inside(seed, even));
            inside += u64::from(points.contains(&(even + 1)) && high.is_inside(seed, even + 1));
        }
    }
    inside
}

/// Counts whole groups of blocks with vectors, and the points before and after them one by one.
#[inline(always)]
fn count_with_vectors<S: Simd>(simd: S, seed: u64, points: Range<u64>) -> u64 {
    let stride = S::u64s::LEN as u64 * BLOCK_POINTS;
    let mut next = points
        .start
        .div_ceil(BLOCK_POINTS)
        .saturating_mul(BLOCK_POINTS)
        .min(points.end);
    let mut inside = count_one_by_one(seed, points.start..next);
    while points.end.saturating_sub(next) >= stride {
        inside += count_blocks(simd, seed, next / BLOCK_POINTS);
        next += stride;
    }
    inside + count_one_by_one(seed, next..points.end)
}

/// Counts a whole block in each lane, from `first_block` on.
#[inline(always)]
fn count_blocks<S: Simd>(simd: S, seed: u64, first_block: u64) -> u64 {
    let mut first_states = [[0; MAX_LANES]; 4];
    for lane in 0..S::u64s::LEN {
        let state = block_state(seed, first_block + lane as u64);
        for (lanes, word) in first_states.iter_mut().zip(state) {
            lanes[lane] = word;
        }
    }
    let mut state = array::from_fn(
        #[inline(always)]
        |word| S::u64s::from_slice(simd, &first_states[word][..S::u64s::LEN]),
    );
    let mut clearly_inside = S::u32s::splat(simd, 0);
    let mut inside_on_edge = 0;
    for step in 0..BLOCK_POINTS / 2 {
        let words = next_word(
            &mut state,
            #[inline(always)]
            |a, b| a + b,
        );
        let coordinates: S::i16s = words.bitcast();
        let past_edge = coordinates
            .pairwise_dot_product(coordinates)
            .cast_unsigned()
            - EDGE_START;
        // The subtraction wraps, and so sets the top bit, for exactly the points before the edge.
        clearly_inside += past_edge >> 31;
        if past_edge.simd_lt(EDGE_WIDTH).any_true() {
            let mut lanes = [0; MAX_LANES];
            words.store_slice(&mut lanes[..S::u64s::LEN]);
            let first_point = first_block * BLOCK_POINTS + 2 * step;
            inside_on_edge += count_on_edge(seed, first_point, &lanes[..S::u64s::LEN]);
        }
    }
    u64::from(clearly_inside.reduce_sum()) + inside_on_edge
}

/// Counts the points of one step that are too near the circle for their top bits to decide.
/// `words` has a word for each lane, and `first` is the index of the first lane's first point.
#[cold]
#[inline(never)]
fn count_on_edge(seed: u64, first: u64, words: &[u64]) -> u64 {
    let mut inside = 0;
    for (lane, &word) in (0..).zip(words) {
        for (half, cell) in (0..).zip(Cell::pair(word)) {
            let index = first + lane * BLOCK_POINTS + half;
            inside += u64::from(cell.is_on_edge() && cell.is_inside(seed, index));
        }
    }
    inside
}
