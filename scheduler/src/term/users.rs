//! Users, by name and by the engine's key.

use std::{
    collections::BTreeMap,
    ops::{Index, IndexMut},
    sync::LazyLock,
};

use paceline_engine::{UserKey, UserRules};
use paceline_protocol::{Status, UserInfo, UserName};

use super::Core;
use crate::store::users::EndedCounts;

/// The user of the admin token.
pub static ADMIN: LazyLock<UserName> = LazyLock::new(|| "admin".parse().expect("a plain name"));

const ENDED: [Status; 3] = [Status::Finished, Status::Failed, Status::Canceled];

#[derive(Default)]
pub struct Users {
    users: Vec<User>,
    keys: BTreeMap<UserName, UserKey>,
}

pub struct User {
    pub name: UserName,
    /// `None` for a name that only a worker has used, or whose user has been deleted.
    pub info: Option<UserInfo>,
    pub ended: EndedCounts,
}

impl Users {
    pub fn key(&mut self, name: &UserName) -> UserKey {
        self.keys.get(name).copied().unwrap_or_else(|| {
            let key = UserKey(self.users.len() as u32);
            self.users.push(User {
                name: name.clone(),
                info: None,
                ended: [0; 3],
            });
            self.keys.insert(name.clone(), key);
            key
        })
    }

    pub fn find(&self, name: &UserName) -> Option<(UserKey, &UserInfo)> {
        self.keys
            .get(name)
            .and_then(|&key| Some((key, self[key].info.as_ref()?)))
    }

    /// In order of name.
    pub fn all(&self) -> impl Iterator<Item = (UserKey, &UserInfo)> {
        self.keys
            .values()
            .filter_map(|&key| Some((key, self[key].info.as_ref()?)))
    }
}

impl Index<UserKey> for Users {
    type Output = User;
    fn index(&self, key: UserKey) -> &User {
        &self.users[key.0 as usize]
    }
}

impl IndexMut<UserKey> for Users {
    fn index_mut(&mut self, key: UserKey) -> &mut User {
        &mut self.users[key.0 as usize]
    }
}

impl Core {
    pub fn set_user(&mut self, info: UserInfo) -> UserKey {
        let key = self.users.key(&info.name);
        self.engine.set_user(
            key,
            UserRules {
                weight: info.weight,
                max_slots: info.max_slots,
            },
        );
        self.users[key].info = Some(info);
        key
    }

    /// Counts an ended job in, or out when it is retried or deleted.
    pub fn count_ended(&mut self, user: UserKey, status: Status, step: i64) {
        if let Some(index) = ENDED.iter().position(|&ended| ended == status) {
            let count = &mut self.users[user].ended[index];
            *count = count.saturating_add_signed(step);
            self.batch.users.insert(user);
        }
    }

    pub fn job_counts(&self, user: UserKey) -> BTreeMap<Status, u64> {
        let live = Status::ALL
            .into_iter()
            .zip(self.engine.user_view(user).by_status);
        live.chain(ENDED.into_iter().zip(self.users[user].ended))
            .collect()
    }

    pub fn live_jobs(&self, user: UserKey) -> u64 {
        self.engine.user_view(user).by_status.iter().sum()
    }
}
