//! The orbits of a row's points: as packed lists, and as vectors that take steps.

use fearless_simd::prelude::*;

/// Vectors that advance side by side, so that each fills the time that the others wait on their
/// results.
pub const GROUP: usize = 4;
/// The points in a group of the widest vectors.
const MAX_GROUP_POINTS: usize = GROUP * 8;

/// Orbits, packed from the start of each list. What lies past `len` is run but never counted.
pub struct Points {
    pub len: usize,
    x: Vec<f64>,
    y: Vec<f64>,
    cx: Vec<f64>,
    pub column: Vec<u64>,
}

/// One vector of [`Points`].
#[derive(Clone, Copy)]
pub struct Orbits<S: Simd> {
    pub x: S::f64s,
    pub y: S::f64s,
    pub cx: S::f64s,
    pub column: S::u64s,
}

impl Points {
    pub fn new(width: usize) -> Self {
        let list = || vec![0.0; width + MAX_GROUP_POINTS];
        Self {
            len: 0,
            x: list(),
            y: list(),
            cx: list(),
            column: vec![0; width + MAX_GROUP_POINTS],
        }
    }

    /// Starts an orbit at zero for each of `xs`.
    #[inline(always)]
    pub fn start(&mut self, xs: &[f64]) {
        self.len = xs.len();
        self.x.fill(0.0);
        self.y.fill(0.0);
        self.cx[..xs.len()].copy_from_slice(xs);
        for (number, column) in self.column.iter_mut().enumerate() {
            *column = number as u64;
        }
    }

    #[inline(always)]
    pub fn orbits<S: Simd>(&self, simd: S, at: usize) -> Orbits<S> {
        let lanes = at..at + S::f64s::LEN;
        Orbits {
            x: S::f64s::from_slice(simd, &self.x[lanes.clone()]),
            y: S::f64s::from_slice(simd, &self.y[lanes.clone()]),
            cx: S::f64s::from_slice(simd, &self.cx[lanes.clone()]),
            column: S::u64s::from_slice(simd, &self.column[lanes]),
        }
    }

    #[inline(always)]
    pub fn group<S: Simd>(&self, simd: S, first: usize) -> [Orbits<S>; GROUP] {
        let lanes = S::f64s::LEN;
        [
            self.orbits(simd, first),
            self.orbits(simd, first + lanes),
            self.orbits(simd, first + 2 * lanes),
            self.orbits(simd, first + 3 * lanes),
        ]
    }

    #[inline(always)]
    pub fn push_all<S: Simd>(&mut self, orbits: &Orbits<S>) {
        let room = self.len..self.len + S::f64s::LEN;
        self.len = room.end;
        orbits.x.store_slice(&mut self.x[room.clone()]);
        orbits.y.store_slice(&mut self.y[room.clone()]);
        orbits.cx.store_slice(&mut self.cx[room.clone()]);
        orbits.column.store_slice(&mut self.column[room]);
    }

    /// Appends the `kept` lanes. It may overwrite a whole vector's room.
    #[inline(always)]
    pub fn push<S: Simd>(&mut self, orbits: &Orbits<S>, kept: S::mask64s) {
        if kept.any_true() {
            let len = self.len + kept.to_bitmask().count_ones() as usize;
            self.push_all(&Orbits::<S> {
                x: orbits.x.compress(kept),
                y: orbits.y.compress(kept),
                cx: orbits.cx.compress(kept),
                column: orbits.column.compress(kept),
            });
            self.len = len;
        }
    }
}

impl<S: Simd> Orbits<S> {
    /// Doubling is exact, so the fused multiply-add rounds just as the scalar path does.
    #[inline(always)]
    pub fn step(&mut self, cy: S::f64s) {
        let next_x = self.x * self.x - self.y * self.y + self.cx;
        self.y = (self.x * self.y).mul_add(2.0, cy);
        self.x = next_x;
    }

    /// False for an orbit that has overflowed, too.
    #[inline(always)]
    pub fn is_inside(&self) -> S::mask64s {
        self.size_squared().simd_le(4.0)
    }

    /// |z|², rounded as the scalar path rounds it.
    #[inline(always)]
    pub fn size_squared(&self) -> S::f64s {
        self.x * self.x + self.y * self.y
    }

    #[inline(always)]
    pub fn distance_squared(&self, other: &Self) -> S::f64s {
        let across = self.x - other.x;
        let up = self.y - other.y;
        across * across + up * up
    }
}
