//! Holds today's code to the release: its routes, flags and metrics, its stored data, and its
//! programs' requests.
//!
//! These tests read what `scripts/record-release` recorded, and need no released program. The
//! tests in `released_programs` run the real ones.

mod conversation;
mod data;
mod flags;
mod help;
mod metrics;
mod openapi;
mod recording;
mod replay;
mod replies;
mod schemas;
mod support;
