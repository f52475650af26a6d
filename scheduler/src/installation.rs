//! What stays the same from one term to the next: the settings, the data folder, the secrets and the blobs.

use std::collections::HashSet;

use anyhow::Context;
use paceline_protocol::{Role, Token, UploadId};
use parking_lot::Mutex;

use crate::{
    blobs::{Arrivals, BlobStore, HashLocks},
    budget::Budget,
    data_dir::DataDir,
    disk::Reserve,
    secrets::Secrets,
    settings::Settings,
    store::users::TokenRow,
    webhook::Webhook,
};

pub struct Installation {
    pub settings: Settings,
    pub data_dir: DataDir,
    pub secrets: Secrets,
    pub budget: Budget,
    pub reserve: Reserve,
    pub blobs: BlobStore,
    pub hash_locks: HashLocks,
    pub arrivals: Arrivals,
    /// The uploads that a reader has found damaged since this process started.
    pub damaged_uploads: Mutex<HashSet<UploadId>>,
    /// The operator's URL for alerts, if there is one.
    pub webhook: Option<Webhook>,
}

/// The two tokens that are kept in the data folder.
pub struct BuiltInTokens {
    pub admin: Token,
    pub worker: Token,
}

impl Installation {
    /// Finds the built-in tokens among the valid ones, and writes them into the data folder.
    pub fn write_token_files(&self, valid: &[TokenRow]) -> anyhow::Result<BuiltInTokens> {
        Ok(BuiltInTokens {
            admin: self.write_token_file(valid, Role::Admin)?,
            worker: self.write_token_file(valid, Role::Worker)?,
        })
    }

    fn write_token_file(&self, valid: &[TokenRow], role: Role) -> anyhow::Result<Token> {
        let row = valid
            .iter()
            .find(|row| row.built_in && row.info.role == role);
        let row = row.context("the store lacks a built-in token")?;
        let token = self.secrets.built_in_token(&row.info.token_id);
        self.data_dir.write_token(role, &token)?;
        Ok(token)
    }
}
