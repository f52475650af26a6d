//! Fair share within one group of workers: the user who has had least slot time goes next, unless
//! they hold their share of the slots already.
//!
//! Each group keeps its own accounts, so time on machines that only one user can use costs that
//! user nothing elsewhere. Time accrues while a chunk runs, so long items are paid for as they go.

use rustc_hash::FxHashMap;

use crate::{
    fleet::CHARGE_PER_SLOT,
    keys::{GroupKey, UserKey},
    lease::Lease,
    time::{Micros, seconds},
};

/// When users are compared, each chunk that they hold counts as having run this much longer. So
/// slots that come free together go to different users.
const LOOK_AHEAD_SECONDS: f64 = 0.25;
/// A user who is behind may catch up with short chunks, on this many times their share and one slot.
const CATCHING_UP: f64 = 1.25;

/// What a lease costs its user, and in which group's accounts.
#[derive(Clone, Copy)]
pub(crate) struct Charge {
    pub group: GroupKey,
    /// In thousandths of a slot.
    pub amount: u64,
}

impl Charge {
    pub fn slots(self) -> f64 {
        slots(self.amount)
    }
}

/// A user who has work for the slot that is being filled.
#[derive(Clone, Copy)]
pub(crate) struct Bid {
    pub user: UserKey,
    /// What the chunk would be charged, in thousandths of a slot.
    pub charge: u64,
    /// Whether the chunk may keep its slot for long.
    pub may_be_long: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Contender {
    pub bid: Bid,
    pub weight: f64,
}

/// The sums of the charges of one user's leases.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Held {
    running: u64,
    /// Running or reserved.
    all: u64,
}

impl Held {
    pub fn add(&mut self, lease: &Lease, charge: Charge) {
        self.all += charge.amount;
        if !lease.is_reserved() {
            self.running += charge.amount;
        }
    }

    pub fn remove(&mut self, lease: &Lease, charge: Charge) {
        self.all -= charge.amount;
        if !lease.is_reserved() {
            self.running -= charge.amount;
        }
    }
}

fn slots(charge: u64) -> f64 {
    charge as f64 / CHARGE_PER_SLOT as f64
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
    held: Held,
    weight: f64,
    /// The last round in which the user had work.
    last_contended: Option<u64>,
    /// The last round that the user won. Of two users who are level, the earlier winner goes next.
    last_won: u64,
}

impl Account {
    fn accrue(&mut self, now: Micros) {
        if self.held.running > 0 {
            let held_seconds = seconds(now - self.as_of).max(0.0);
            self.used += slots(self.held.running) * held_seconds / self.weight;
        }
        self.as_of = now;
    }

    fn used_with_look_ahead(&self) -> f64 {
        self.used + slots(self.held.all) * LOOK_AHEAD_SECONDS / self.weight
    }
}

impl Shares {
    /// Gives the index of the contender who has had least, of those who do not hold too much.
    pub fn choose(&mut self, now: Micros, contenders: &[Contender]) -> Option<usize> {
        // Idle time earns no credit: whoever comes back starts level with those who stayed.
        let floor = self.least_used_by_those_who_stayed(now, contenders);
        if floor.is_none() {
            self.reset(now);
        }
        self.round += 1;
        for contender in contenders {
            let account = self.accounts.entry(contender.bid.user).or_default();
            account.accrue(now);
            account.used = account.used.max(floor.unwrap_or(0.0));
            account.weight = contender.weight;
            account.last_contended = Some(self.round);
        }

        let account = |index: usize| &self.accounts[&contenders[index].bid.user];
        let index = self.within_their_share(contenders).min_by(|&a, &b| {
            let use_of = |index| account(index).used_with_look_ahead();
            let by_use = use_of(a).total_cmp(&use_of(b));
            by_use.then(account(a).last_won.cmp(&account(b).last_won))
        })?;
        self.accounts.get_mut(&contenders[index].bid.user)?.last_won = self.round;
        Some(index)
    }

    /// What the user holds, to be changed from now on.
    pub fn held_from(&mut self, now: Micros, user: UserKey, weight: f64) -> &mut Held {
        let account = self.accounts.entry(user).or_default();
        account.accrue(now);
        account.weight = weight;
        &mut account.held
    }

    pub fn held(&self, user: UserKey) -> Held {
        let account = self.accounts.get(&user);
        account.map(|it| it.held).unwrap_or_default()
    }

    /// The indexes of the contenders who may have the slot. Past use alone would let a user who is
    /// a little behind fill the fleet with items that run for hours.
    fn within_their_share(&self, contenders: &[Contender]) -> impl Iterator<Item = usize> {
        // A reserved chunk takes the place of a running one, so it adds nothing to all the slots.
        let running = |it: &Contender| slots(self.held(it.bid.user).running);
        let all_slots = contenders.iter().map(running).sum::<f64>() + 1.0;
        let all_weights: f64 = contenders.iter().map(|it| it.weight).sum();
        let share = move |it: &Contender| all_slots * it.weight / all_weights;
        let holds_too_much = move |it: &Contender| {
            if it.bid.may_be_long {
                slots(self.held(it.bid.user).all) >= share(it)
            } else {
                running(it) >= CATCHING_UP * share(it) + 1.0
            }
        };
        // Nobody gives way to a chunk that is so wide that it would itself take too much.
        let deserves_it = |it: &Contender| {
            !holds_too_much(it) && running(it) + slots(it.bid.charge) <= share(it) + 1.0
        };
        let has_deserving = contenders.iter().any(deserves_it);
        // A short chunk soon gives its slot back, so it goes first if all users hold too much.
        let has_short = contenders.iter().any(|it| !it.bid.may_be_long);
        let gives_way = move |it: &Contender| {
            holds_too_much(it) && (has_deserving || (it.bid.may_be_long && has_short))
        };
        (0..contenders.len()).filter(move |&index| !gives_way(&contenders[index]))
    }

    /// The lowest use among the contenders who also had work in the last round.
    fn least_used_by_those_who_stayed(
        &mut self,
        now: Micros,
        contenders: &[Contender],
    ) -> Option<f64> {
        let mut least = None::<f64>;
        for contender in contenders {
            let Some(account) = self.accounts.get_mut(&contender.bid.user) else {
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
        self.accounts.retain(|_, it| it.held != Held::default());
        for account in self.accounts.values_mut() {
            account.used = 0.0;
            account.as_of = now;
        }
    }
}
