//! Compares `paceline parallel` with the real GNU parallel, which must be installed.
//!
//! `PACELINE_PARALLEL_CASES` sets the number of random lines, and `PACELINE_PARALLEL_SEED` the first seed.

mod behaviour;
mod comparison;
mod dice;
mod fixed;
mod on_a_fleet;
mod random;
mod shell;
