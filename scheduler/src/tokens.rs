//! The tokens that are valid, by their hash, and how fast each user may ask.

use std::{collections::HashMap, time::Instant};

use paceline_protocol::{Token, TokenId};
use parking_lot::Mutex;
use ring::digest::{SHA256, digest};

use crate::store::users::TokenRow;

/// A secret of 256 random bits needs no slow hash.
pub fn sha256(token: &Token) -> String {
    hex::encode(digest(&SHA256, token.expose().as_bytes()))
}

pub struct Tokens(HashMap<String, Entry>);

pub struct Entry {
    pub row: TokenRow,
    /// The requests that have been made and not yet forgiven, and when that was worked out.
    debt: Mutex<(f64, Instant)>,
}

impl Tokens {
    pub fn new(rows: Vec<TokenRow>) -> Self {
        let mut tokens = Self(HashMap::new());
        rows.into_iter().for_each(|row| tokens.add(row));
        tokens
    }

    pub fn find(&self, token: &Token) -> Option<&Entry> {
        self.0.get(&sha256(token))
    }

    /// Oldest first.
    pub fn rows(&self) -> Vec<TokenRow> {
        let mut rows: Vec<_> = self.0.values().map(|entry| entry.row.clone()).collect();
        rows.sort_by(|a, b| a.info.token_id.cmp(&b.info.token_id));
        rows
    }

    pub fn add(&mut self, row: TokenRow) {
        self.0.insert(
            row.sha256.clone(),
            Entry {
                row,
                debt: Mutex::new((0.0, Instant::now())),
            },
        );
    }

    pub fn remove(&mut self, id: &TokenId) {
        self.0.retain(|_, entry| entry.row.info.token_id != *id);
    }
}

impl Entry {
    /// Counts a request, unless it is one too many. A second's worth may come at once.
    pub fn admits(&self, per_second: u64) -> bool {
        let (mut debt, now, limit) = (self.debt.lock(), Instant::now(), per_second as f64);
        let owed = (debt.0 - now.duration_since(debt.1).as_secs_f64() * limit).max(0.0);
        let admitted = owed + 1.0 <= limit;
        *debt = (owed + f64::from(admitted), now);
        admitted
    }
}
