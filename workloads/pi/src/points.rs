//! Which point a seed and an index stand for. Users' counts depend on every bit of this, so it
//! never changes.
//!
//! Philox turns the counter (block, seed) into the state of a xoshiro generator, whose words give
//! the top 16 bits of the coordinates of that block's points. Those bits settle all but one point
//! in 7,000. The other 32 bits of each coordinate come from Philox again, and are worked out only
//! for those few.

use std::ops::{BitOr, BitXor, Shl, Shr};

/// The points that come from one generator, two from each word.
pub const BLOCK_POINTS: u64 = 8192;

/// The circle's squared radius, in units of the top 16 bits.
const RADIUS_SQUARED: u32 = 1 << 30;
/// Near the circle, the low bits move x² + y² by less than this: 2(|x| + |y|) + 2, or about 2√2 ·
/// 2^15.
const MARGIN: u32 = 92_700;
/// A point whose top bits give an x² + y² under this is inside, whatever its low bits are.
pub const EDGE_START: u32 = RADIUS_SQUARED - MARGIN;
/// A point that is this far past [`EDGE_START`] is outside, whatever its low bits are.
pub const EDGE_WIDTH: u32 = 2 * MARGIN;

/// A generator's first state. Philox is a permutation, so no two blocks of any seeds share one.
pub fn block_state(seed: u64, block: u64) -> [u64; 4] {
    philox([block, seed, 0, 0])
}

/// One step of xoshiro256++, on a word or on a vector of words. `add` wraps.
#[inline(always)]
pub fn next_word<W>(state: &mut [W; 4], add: impl Fn(W, W) -> W) -> W
where
    W: Copy + BitOr<Output = W> + BitXor<Output = W> + Shl<u32, Output = W> + Shr<u32, Output = W>,
{
    let [a, b, c, d] = *state;
    let sum = add(a, d);
    let mixed = d ^ b;
    *state = [
        a ^ mixed,
        b ^ c ^ a,
        c ^ a ^ (b << 17),
        (mixed << 45) | (mixed >> 19),
    ];
    add((sum << 23) | (sum >> 41), a)
}

/// The top bits of a point's coordinates, in a square from -2^15 to 2^15.
#[derive(Clone, Copy)]
pub struct Cell {
    x: i16,
    y: i16,
}

impl Cell {
    /// The cells of the two points that a word gives.
    pub fn pair(word: u64) -> [Self; 2] {
        [word, word >> 32].map(|bits| Self {
            x: bits as i16,
            y: (bits >> 16) as i16,
        })
    }

    /// Whether the circle may pass through this cell.
    pub fn is_on_edge(self) -> bool {
        self.squared_distance().wrapping_sub(EDGE_START) < EDGE_WIDTH
    }

    /// Whether the point `index`, which lies in this cell, is inside the circle.
    #[inline]
    pub fn is_inside(self, seed: u64, index: u64) -> bool {
        if self.is_on_edge() {
            return self.is_inside_at(philox([index, seed, 1, 0])[0]);
        }
        self.squared_distance() < EDGE_START
    }

    fn squared_distance(self) -> u32 {
        u32::from(self.x.unsigned_abs()).pow(2) + u32::from(self.y.unsigned_abs()).pow(2)
    }

    /// The exact test. A point is the centre of its square of the grid, so the grid favours neither
    /// side.
    fn is_inside_at(self, low_bits: u64) -> bool {
        let coordinate = |top: i16, low: u32| (i128::from(top) << 33) + (i128::from(low) << 1) + 1;
        let x = coordinate(self.x, low_bits as u32);
        let y = coordinate(self.y, (low_bits >> 32) as u32);
        x * x + y * y < 1 << 96
    }
}

/// Philox4x64-10 with a key of zero.
fn philox(mut words: [u64; 4]) -> [u64; 4] {
    for round in 0..10u64 {
        let key =
            [0x9e37_79b9_7f4a_7c15, 0xbb67_ae85_84ca_a73b].map(|step| round.wrapping_mul(step));
        let (low_0, high_0) = words[0].carrying_mul(0xd2e7_470e_e14c_6c93, 0);
        let (low_2, high_2) = words[2].carrying_mul(0xca5a_8263_9512_1157, 0);
        words = [
            high_2 ^ words[1] ^ key[0],
            low_2,
            high_0 ^ words[3] ^ key[1],
            low_0,
        ];
    }
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_generators_give_their_published_first_outputs() {
        let expected = [
            0x16554d9eca36314c,
            0xdb20fe9d672d0fdc,
            0xd7e772cee186176b,
            0x7e68b68aec7ba23b,
        ];
        assert_eq!(philox([0; 4]), expected);
        let mut state = [1, 2, 3, 4];
        for expected in [41943041, 58720359, 3588806011781223, 3591011842654386] {
            assert_eq!(next_word(&mut state, u64::wrapping_add), expected);
        }
    }

    #[test]
    fn the_circle_passes_through_no_cell_that_is_not_on_the_edge() {
        let corners = [0, u64::from(u32::MAX), u64::from(u32::MAX) << 32, u64::MAX];
        for x in i16::MIN..=i16::MAX {
            // The cells on either side of the edge's two bounds are the closest calls in their
            // column.
            let room = |bound: u32| {
                bound
                    .saturating_sub(u32::from(x.unsigned_abs()).pow(2))
                    .isqrt() as i32
            };
            let near = [room(EDGE_START), room(EDGE_START + EDGE_WIDTH)].map(|y| y - 1..=y + 1);
            let rows = near.into_iter().flatten().flat_map(|y| [y, -y]);
            for y in rows.filter_map(|y| y.try_into().ok()) {
                let cell = Cell { x, y };
                let agrees = |low_bits| cell.is_inside_at(low_bits) == cell.is_inside(0, 0);
                assert!(
                    cell.is_on_edge() || corners.into_iter().all(agrees),
                    "({x}, {y})"
                );
            }
        }
    }
}
