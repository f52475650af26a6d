//! Proves that an orbit never escapes, so that its other steps need not be taken.
//!
//! A trap is a disc around the orbit's present value that some number of steps takes into itself.
//! The proof is about the steps as they are computed, rounding included, so it holds at any limit:
//!
//! 1. Let w be any value within r of the orbit's value z. Since w² − z² = (w − z)(w + z), an exact
//!    step takes w to within r · (2|z| + r) of where it takes z. Rounding adds less than
//!    [`ROUNDING`]. So a disc that starts around the orbit can be followed, with that as its next radius.
//! 2. Suppose that each of these discs lies inside the circle |z| = 2, and that the last lies inside
//!    the first. Then every value in the first disc comes back to it without escaping.
//! 3. The orbit is in the first disc, so it comes back again and again, and never escapes.
//!
//! The first radius is a guess. A bad guess makes the proof fail, and the orbit then simply goes on.

use fearless_simd::prelude::*;

use crate::orbits::Orbits;

/// More than all the rounding in one step of the proof. It is 64u, where u = 2^−53 is the relative
/// error of one operation.
///
/// With |z| ≤ 2 and |c| ≤ 2, a step's real part is off by at most 4u from the two squares, 4u from
/// their difference and 6u from the sum. Its imaginary part is off by at most 4u + 6u. That is under
/// 18u in the plane, and 36u for w and z together. The other 28u cover the proof's own arithmetic:
/// each radius or distance that passes a test is at most 2, and has a relative error of at most 6u.
const ROUNDING: f64 = 32.0 * f64::EPSILON;

/// The first radius is this many times the least that could work if the steps were linear.
const SPARE_ROOM: f64 = 2.0;
/// The guess adds up the squares of the rounding errors, which is quick but gives too little. So it
/// counts each error this many times.
const ROUNDING_WEIGHT: f64 = 4.0;

/// Gives those of the `wanted` orbits that are in a trap of at most `steps` steps. Each must have
/// taken two steps without escaping, which shows that |c| ≤ 2.
#[inline(always)]
pub fn find<S: Simd>(
    simd: S,
    start: &Orbits<S>,
    cy: S::f64s,
    wanted: S::mask64s,
    steps: u32,
) -> S::mask64s {
    let radius = guess_radius(simd, start, cy, steps);
    prove(simd, start, cy, wanted & radius.simd_gt(0.0), radius, steps)
}

/// Finds the step at which each orbit comes closest to its start, and gives a radius that suits a
/// trap of that many steps. The radius is not positive if those steps push neighbours apart.
#[inline(always)]
fn guess_radius<S: Simd>(simd: S, start: &Orbits<S>, cy: S::f64s, steps: u32) -> S::f64s {
    // These four are all squares, which saves a root at each step. The stretch is the factor by which
    // a tiny disc has grown, and the gap is the distance from the start plus the rounding error.
    let mut stretch = S::f64s::splat(simd, 1.0);
    let mut error = S::f64s::splat(simd, 0.0);
    let mut best_stretch = stretch;
    let mut best_gap = S::f64s::splat(simd, f64::INFINITY);
    let step_error = (ROUNDING_WEIGHT * ROUNDING).powi(2);

    let mut orbits = *start;
    for _ in 0..steps {
        let step_stretch = orbits.size_squared() * 4.0;
        stretch *= step_stretch;
        error = error * step_stretch + step_error;
        orbits.step(cy);
        let gap = orbits.distance_squared(start) + error;
        let is_best = gap.simd_lt(best_gap);
        best_gap = is_best.select(gap, best_gap);
        best_stretch = is_best.select(stretch, best_stretch);
    }
    let shrinkage = -best_stretch.sqrt() + 1.0;
    best_gap.sqrt() * SPARE_ROOM / shrinkage
}

/// Follows the disc of `first_radius` around each `wanted` orbit, and gives those whose disc comes
/// back into itself. A number that has overflowed fails every comparison that the proof needs.
#[inline(always)]
fn prove<S: Simd>(
    simd: S,
    start: &Orbits<S>,
    cy: S::f64s,
    wanted: S::mask64s,
    first_radius: S::f64s,
    steps: u32,
) -> S::mask64s {
    let mut trapped = S::mask64s::splat(simd, false);
    let mut undecided = wanted;
    let mut orbits = *start;
    let mut radius = first_radius;
    for _ in 0..steps {
        if !undecided.any_true() {
            break;
        }
        let size = orbits.size_squared().sqrt();
        let farthest = size + radius;
        undecided &= farthest.simd_le(2.0 - ROUNDING);

        radius = radius * (size + farthest) + ROUNDING;
        orbits.step(cy);

        let room = first_radius - radius - ROUNDING;
        let is_back = room.simd_gt(0.0) & orbits.distance_squared(start).simd_le(room * room);
        trapped |= undecided & is_back;
        undecided &= !is_back;
    }
    trapped
}
