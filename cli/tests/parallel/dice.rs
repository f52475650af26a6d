//! Random choices that follow from a seed.

use std::ops::Range;

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

pub struct Dice(StdRng);

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self(StdRng::seed_from_u64(seed))
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    pub fn number(&mut self, range: Range<usize>) -> usize {
        self.0.random_range(range)
    }

    pub fn pick(&mut self, choices: &[&str]) -> String {
        choices.choose(&mut self.0).unwrap().to_string()
    }

    /// One of the choices with this probability, and otherwise nothing.
    pub fn maybe(&mut self, probability: f64, choices: &[&str]) -> String {
        if self.chance(probability) {
            self.pick(choices)
        } else {
            String::new()
        }
    }

    pub fn several(
        &mut self,
        range: Range<usize>,
        make: impl Fn(&mut Self) -> String,
    ) -> Vec<String> {
        (0..self.number(range)).map(|_| make(self)).collect()
    }
}
