//! The real released worker, command line and Python package work with today's scheduler.
//!
//! `scripts/test release` builds the release from git, and then runs these tests.

mod mixed_fleet;
mod support;
mod upgrade;
