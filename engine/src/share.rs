//! Fair share: which user a free slot serves.
//!
//! Each pool of like workers keeps its own accounts, so time on machines that only one user can use costs
//! that user nothing elsewhere. Time accrues while a chunk runs, so long items are paid for as they go.

use rustc_hash::FxHashMap;

use crate::{Micros, UserKey, seconds};

/// How far ahead a running chunk is charged, so that slots that come free together go to different users.
const LOOK_AHEAD_SECONDS: f64 = 0.25;

#[derive(Default)]
pub(crate) struct Shares {
    accounts: FxHashMap<UserKey, Account>,
    /// Counts the choices made.
    round: u64,
}

#[derive(Default)]
struct Account {
    /// Slot-seconds over weight, up to `as_of`.
    used: f64,
    as_of: Micros,
    running: u32,
    weight: f64,
    /// The last round in which the user had work to offer, and the last that it won.
    competed: Option<u64>,
    won: u64,
}

impl Account {
    fn accrue(&mut self, now: Micros) {
        if self.running > 0 {
            self.used += f64::from(self.running) * seconds(now - self.as_of).max(0.0) / self.weight;
        }
        self.as_of = now;
    }
}

impl Shares {
    /// Of the users who have work, given with their weights, the index of the one who has had least.
    pub fn choose(&mut self, now: Micros, users: &[(UserKey, f64)]) -> Option<usize> {
        let last_round = Some(self.round);
        self.round += 1;

        // Idle time earns no credit: whoever comes back starts level with those who stayed.
        let mut floor = None::<f64>;
        for (user, _) in users {
            if let Some(account) = self
                .accounts
                .get_mut(user)
                .filter(|it| it.competed == last_round)
            {
                account.accrue(now);
                floor = Some(floor.map_or(account.used, |floor| floor.min(account.used)));
            }
        }
        if floor.is_none() {
            self.forgive(now);
        }

        let ranks = users.iter().enumerate().map(|(index, &(user, weight))| {
            let account = self.accounts.entry(user).or_default();
            account.accrue(now);
            account.used = account.used.max(floor.unwrap_or(0.0));
            (account.weight, account.competed) = (weight, Some(self.round));
            (
                account.used + f64::from(account.running) * LOOK_AHEAD_SECONDS / weight,
                account.won,
                index,
            )
        });
        let (_, _, index) = ranks.min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)))?;
        self.accounts.entry(users[index].0).or_default().won = self.round;
        Some(index)
    }

    pub fn start(&mut self, now: Micros, user: UserKey, weight: f64) {
        let account = self.accounts.entry(user).or_default();
        account.accrue(now);
        account.weight = weight;
        account.running += 1;
    }

    pub fn stop(&mut self, now: Micros, user: UserKey) {
        if let Some(account) = self.accounts.get_mut(&user) {
            account.accrue(now);
            account.running -= 1;
        }
    }

    /// Nobody was kept waiting, so nobody owes anything.
    fn forgive(&mut self, now: Micros) {
        self.accounts.retain(|_, account| {
            (account.used, account.as_of) = (0.0, now);
            account.running > 0
        });
    }
}
