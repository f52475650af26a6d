//! Users, by name and by the engine's key.

use std::collections::BTreeMap;

use paceline_engine::UserKey;
use paceline_protocol::{Status, UserInfo, UserName};

use crate::{
    refusal::{Refusal, Result},
    store::{self, Change, users::EndedCounts},
};

/// The statuses that [`EndedCounts`] counts, in its order.
const ENDED: [Status; 3] = [Status::Finished, Status::Failed, Status::Canceled];

/// Every user name that this term has met. A name keeps its key for the whole term.
#[derive(Default)]
pub struct Users {
    /// Indexed by key.
    entries: Vec<Entry>,
    keys: BTreeMap<UserName, UserKey>,
}

struct Entry {
    name: UserName,
    /// `None` for a name that only a worker has used, or whose user has been deleted.
    info: Option<UserInfo>,
    /// The user's jobs that have ended. The engine counts the others.
    ended: EndedCounts,
}

/// A user who exists.
#[derive(Clone, Copy)]
pub struct KnownUser<'a> {
    pub key: UserKey,
    pub info: &'a UserInfo,
}

impl Users {
    /// Gives the name's key, and makes one if the name is new.
    pub fn key(&mut self, name: &UserName) -> UserKey {
        if let Some(&key) = self.keys.get(name) {
            return key;
        }
        let key = UserKey(self.entries.len() as u32);
        self.entries.push(Entry {
            name: name.clone(),
            info: None,
            ended: EndedCounts::default(),
        });
        self.keys.insert(name.clone(), key);
        key
    }

    pub fn find(&self, name: &UserName) -> Option<KnownUser<'_>> {
        self.known(*self.keys.get(name)?)
    }

    /// Finds the user on whose behalf a request writes. They may have been deleted since it was authenticated.
    pub fn require(&self, name: &UserName) -> Result<KnownUser<'_>> {
        self.find(name).ok_or_else(|| Refusal::deleted_user(name))
    }

    /// The users who exist, in order of name.
    pub fn all(&self) -> impl Iterator<Item = KnownUser<'_>> {
        self.keys.values().filter_map(|&key| self.known(key))
    }

    pub(super) fn set_info(&mut self, key: UserKey, info: UserInfo) {
        self.entry_mut(key).info = Some(info);
    }

    pub(super) fn delete(&mut self, key: UserKey) {
        let entry = self.entry_mut(key);
        entry.info = None;
        entry.ended = EndedCounts::default();
    }

    pub(super) fn ended_counts(&self, key: UserKey) -> impl Iterator<Item = (Status, u64)> {
        ENDED.into_iter().zip(self.entry(key).ended)
    }

    pub(super) fn set_ended_counts(&mut self, key: UserKey, counts: EndedCounts) {
        self.entry_mut(key).ended = counts;
    }

    /// Adds `step` to the count of the user's jobs with this status, if it is one that a job ends with.
    pub(super) fn add_to_ended(&mut self, key: UserKey, status: Status, step: i64) {
        if let Some(index) = ENDED.iter().position(|&ended| ended == status) {
            let count = &mut self.entry_mut(key).ended[index];
            *count = count.saturating_add_signed(step);
        }
    }

    /// The statement that stores the user's counts of ended jobs.
    pub(super) fn ended_counts_change(&self, key: UserKey) -> Change {
        let entry = self.entry(key);
        store::users::set_ended(&entry.name, entry.ended)
    }

    fn known(&self, key: UserKey) -> Option<KnownUser<'_>> {
        let info = self.entry(key).info.as_ref()?;
        Some(KnownUser { key, info })
    }

    fn entry(&self, key: UserKey) -> &Entry {
        &self.entries[key.0 as usize]
    }

    fn entry_mut(&mut self, key: UserKey) -> &mut Entry {
        &mut self.entries[key.0 as usize]
    }
}
