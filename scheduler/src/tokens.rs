//! The tokens that are valid, by their hash, and how fast each user may ask.

use std::{collections::HashMap, sync::Arc, time::Instant};

use paceline_protocol::{Token, TokenId, TokenInfo};
use parking_lot::{Mutex, RwLock};
use ring::digest::{SHA256, digest};
use tokio_util::sync::CancellationToken;

use crate::store::users::TokenRow;

/// The hash under which a token is stored. A secret of 256 random bits needs no slow hash.
pub fn sha256(token: &Token) -> String {
    hex::encode(digest(&SHA256, token.expose().as_bytes()))
}

/// The valid tokens. No method keeps a lock after it returns.
pub struct Tokens {
    by_hash: RwLock<HashMap<String, Arc<ValidToken>>>,
}

pub struct ValidToken {
    pub row: TokenRow,
    /// Cancelled when the token is removed, which ends its open requests.
    pub revoked: CancellationToken,
    recent_requests: Mutex<LeakyBucket>,
}

/// Each request adds one to the level, which falls at the allowed rate.
#[derive(Clone, Copy)]
struct LeakyBucket {
    level: f64,
    updated_at: Instant,
}

impl Tokens {
    pub fn new(rows: Vec<TokenRow>) -> Self {
        let tokens = Self {
            by_hash: RwLock::default(),
        };
        for row in rows {
            tokens.add(row);
        }
        tokens
    }

    pub fn find(&self, token: &Token) -> Option<Arc<ValidToken>> {
        let hash = sha256(token);
        let found = self.by_hash.read().get(&hash).cloned();
        found.filter(|token| !token.row.info.has_expired())
    }

    /// The tokens that have expired, and have not been removed yet.
    pub fn expired(&self) -> Vec<TokenInfo> {
        let by_hash = self.by_hash.read();
        let infos = by_hash.values().map(|token| &token.row.info);
        infos.filter(|info| info.has_expired()).cloned().collect()
    }

    /// Every valid token, oldest first.
    pub fn rows(&self) -> Vec<TokenRow> {
        let by_hash = self.by_hash.read();
        let mut rows: Vec<_> = by_hash.values().map(|token| token.row.clone()).collect();
        rows.sort_by(|a, b| a.info.token_id.cmp(&b.info.token_id));
        rows
    }

    pub fn add(&self, row: TokenRow) {
        let hash = row.sha256.clone();
        let recent_requests = Mutex::new(LeakyBucket {
            level: 0.0,
            updated_at: Instant::now(),
        });
        let token = Arc::new(ValidToken {
            row,
            revoked: CancellationToken::new(),
            recent_requests,
        });
        self.by_hash.write().insert(hash, token);
    }

    /// Changes what is known of a valid token. Its open requests go on.
    pub fn replace(&self, row: TokenRow) {
        if let Some(token) = self.by_hash.write().get_mut(&row.sha256) {
            let recent_requests = *token.recent_requests.lock();
            *token = Arc::new(ValidToken {
                row,
                revoked: token.revoked.clone(),
                recent_requests: Mutex::new(recent_requests),
            });
        }
    }

    pub fn remove(&self, id: &TokenId) {
        let mut by_hash = self.by_hash.write();
        for (_, token) in by_hash.extract_if(|_, token| token.row.info.token_id == *id) {
            token.revoked.cancel();
        }
    }
}

impl ValidToken {
    /// Counts a request, or gives false if it is one too many. A second's worth may come at once.
    pub fn try_count_request(&self, limit_per_second: u64) -> bool {
        let limit = limit_per_second as f64;
        let mut bucket = self.recent_requests.lock();
        let now = Instant::now();
        let leaked = now.duration_since(bucket.updated_at).as_secs_f64() * limit;
        bucket.level = (bucket.level - leaked).max(0.0);
        bucket.updated_at = now;
        if bucket.level + 1.0 > limit {
            return false;
        }
        bucket.level += 1.0;
        true
    }
}
