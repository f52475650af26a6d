//! Reads the body of an upload.

use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use futures_util::future::BoxFuture;

use crate::{budget::Share, refusal::Result, state::Allowance};

/// A request's body.
pub trait Body: Send {
    /// The next bytes, or `None` at the end. It fails if the body is longer than `limit`.
    fn next_bytes(&mut self, limit: u64) -> BoxFuture<'_, Result<Option<Bytes>>>;

    /// The length that the body is said to have, or 0.
    fn announced_bytes(&self) -> u64;

    /// The part of the memory budget that its sender uses.
    fn share(&self) -> Share;
}

pub struct Source<'a> {
    pub body: &'a mut dyn Body,
    /// How much of the body has been read.
    pub received: u64,
    /// How much of what comes next is stored already, and is dropped.
    pub skip: u64,
    limit: u64,
    /// For a body whose size is not known beforehand.
    allowance: Option<Allowance>,
    has_ended: bool,
}

impl<'a> Source<'a> {
    pub fn new(body: &'a mut dyn Body, limit: u64) -> Self {
        Self {
            body,
            received: 0,
            skip: 0,
            limit,
            allowance: None,
            has_ended: false,
        }
    }

    /// Makes the allowance grow with the body.
    pub fn count_against(&mut self, allowance: Allowance) -> Result<()> {
        self.allowance.insert(allowance).grow_to(self.received)
    }

    /// The allowance that [`Source::count_against`] was given.
    pub fn take_allowance(&mut self) -> Allowance {
        self.allowance.take().expect("an allowance")
    }

    /// The next bytes, which are never empty.
    pub async fn next(&mut self) -> Result<Option<Bytes>> {
        while !self.has_ended {
            let Some(mut bytes) = self.body.next_bytes(self.limit).await? else {
                self.has_ended = true;
                break;
            };
            self.received += bytes.len() as u64;
            if let Some(allowance) = &mut self.allowance {
                allowance.grow_to(self.received)?;
            }
            let skipped = self.skip.min(bytes.len() as u64);
            self.skip -= skipped;
            bytes.advance(skipped as usize);
            if !bytes.is_empty() {
                return Ok(Some(bytes));
            }
        }
        Ok(None)
    }

    /// Reads until it has at least `bytes`, or some have come after `time`. It gives none only at the end.
    pub async fn gather(&mut self, bytes: usize, time: Option<Duration>) -> Result<Vec<Bytes>> {
        let began = Instant::now();
        let mut pieces = Vec::new();
        let mut gathered = 0;
        while let Some(piece) = self.next().await? {
            gathered += piece.len();
            pieces.push(piece);
            if gathered >= bytes || time.is_some_and(|time| began.elapsed() >= time) {
                break;
            }
        }
        Ok(pieces)
    }
}
