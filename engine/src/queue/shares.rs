//! Fair share within one group of workers: the user who has had least slot time goes next.
//!
//! Each group keeps its own accounts, so time on machines that only one user can use costs that
//! user nothing elsewhere. Time accrues while a chunk runs, so long items are paid for as they go.

use rustc_hash::FxHashMap;

use crate::{
    keys::UserKey,
    lease::Lease,
    time::{Micros, seconds},
    usage::Usage,
};

/// When users are compared, each chunk that they hold counts as having run this much longer. So
/// slots that come free together go to different users.
const LOOK_AHEAD_SECONDS: f64 = 0.25;

/// A user who has work for the slot that is being filled.
#[derive(Clone, Copy)]
pub(super) struct Contender {
    pub user: UserKey,
    pub weight: f64,
}

#[derive(Default)]
pub(super) struct Shares {
    accounts: FxHashMap<UserKey, Account>,
    /// Counts the choices made.
    round: u64,
}

#[derive(Default)]
struct Account {
    /// Slot-seconds divided by weight, up to `as_of`.
    used: f64,
    as_of: Micros,
    usage: Usage,
    weight: f64,
    /// The last round in which the user had work.
    last_contended: Option<u64>,
    /// The last round that the user won. Of two users who are level, the earlier winner goes next.
    last_won: u64,
}

impl Account {
    fn accrue(&mut self, now: Micros) {
        let slots = self.usage.running.cpus;
        if slots > 0 {
            self.used += f64::from(slots) * seconds(now - self.as_of).max(0.0) / self.weight;
        }
        self.as_of = now;
    }

    fn used_with_look_ahead(&self) -> f64 {
        self.used + f64::from(self.usage.total().cpus) * LOOK_AHEAD_SECONDS / self.weight
    }
}

impl Shares {
    /// Gives the index of the contender who has had least.
    pub fn choose(&mut self, now: Micros, contenders: &[Contender]) -> Option<usize> {
        // Idle time earns no credit: whoever comes back starts level with those who stayed.
        let floor = self.least_used_by_those_who_stayed(now, contenders);
        if floor.is_none() {
            self.reset(now);
        }
        self.round += 1;
        for contender in contenders {
            let account = self.accounts.entry(contender.user).or_default();
            account.accrue(now);
            account.used = account.used.max(floor.unwrap_or(0.0));
            account.weight = contender.weight;
            account.last_contended = Some(self.round);
        }

        let accounts = contenders.iter().map(|it| &self.accounts[&it.user]);
        let (index, _) = accounts.enumerate().min_by(|(_, a), (_, b)| {
            let by_use = a
                .used_with_look_ahead()
                .total_cmp(&b.used_with_look_ahead());
            by_use.then(a.last_won.cmp(&b.last_won))
        })?;
        self.accounts.get_mut(&contenders[index].user)?.last_won = self.round;
        Some(index)
    }

    pub fn add_lease(&mut self, now: Micros, owner: Contender, lease: &Lease) {
        let account = self.accounts.entry(owner.user).or_default();
        account.accrue(now);
        account.weight = owner.weight;
        account.usage.add(lease);
    }

    pub fn remove_lease(&mut self, now: Micros, user: UserKey, lease: &Lease) {
        let account = self.accounts.get_mut(&user);
        let account = account.expect("a user with a lease has an account");
        account.accrue(now);
        account.usage.remove(lease);
    }

    pub fn usage(&self, user: UserKey) -> Usage {
        self.accounts
            .get(&user)
            .map(|it| it.usage)
            .unwrap_or_default()
    }

    /// The lowest use among the contenders who also had work in the last round.
    fn least_used_by_those_who_stayed(
        &mut self,
        now: Micros,
        contenders: &[Contender],
    ) -> Option<f64> {
        let mut least = None::<f64>;
        for contender in contenders {
            let Some(account) = self.accounts.get_mut(&contender.user) else {
                continue;
            };
            if account.last_contended == Some(self.round) {
                account.accrue(now);
                least = Some(least.map_or(account.used, |least| least.min(account.used)));
            }
        }
        least
    }

    /// Clears all past use. Nobody was kept waiting, so nobody owes anything.
    fn reset(&mut self, now: Micros) {
        self.accounts.retain(|_, it| it.usage != Usage::default());
        for account in self.accounts.values_mut() {
            account.used = 0.0;
            account.as_of = now;
        }
    }
}
