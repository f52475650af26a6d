//! Properties of the parsers, and the choice of variables for a fleet.

mod command_lines;
mod data;
mod shell_words;
mod variables;

use proptest::{
    prelude::*,
    sample::select,
    test_runner::{Config, RngSeed},
};

use crate::{
    bytes::Bytes,
    options::{Defaults, Options, parse},
};

/// The same cases in every run.
fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    }
}

fn try_options(words: &[&str]) -> anyhow::Result<Options> {
    let words = words.iter().map(|word| word.as_bytes().to_vec());
    parse(words.collect(), &Defaults::default())
}

fn options(words: &[&str]) -> Options {
    try_options(words).unwrap()
}

/// Up to `most` bytes of this alphabet.
fn made_of(alphabet: &'static [u8], most: usize) -> impl Strategy<Value = Bytes> {
    prop::collection::vec(select(alphabet), 0..=most)
}
