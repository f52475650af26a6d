//! Workers with the same profile. They may run the same jobs, so they wait in one line.

use std::collections::{BTreeMap, BTreeSet};

use super::worker::Wanted;
use crate::{
    keys::{WaiterKey, WorkerKey},
    needs::Profile,
};

/// A request that stands in a group's line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Waiter {
    pub key: WaiterKey,
    pub worker: WorkerKey,
    pub wanted: Wanted,
    /// How many slots it has idle.
    pub slots: u32,
}

#[derive(Default)]
pub(crate) struct Group {
    pub(super) profile: Profile,
    /// How many workers it has, present or not. A group with none is removed.
    pub(super) members: usize,
    /// The workers that take work now.
    pub(super) present: BTreeSet<WorkerKey>,
    /// The slots of those workers.
    pub(super) slots: u64,
    /// The workers that are lost, but only so lately that they may well come back.
    pub(super) awaited: BTreeSet<WorkerKey>,
    /// The requests that wait for work, by their turn.
    line: BTreeMap<u64, Waiter>,
    /// The idle slots of those requests.
    idle_slots: u64,
}

impl Group {
    pub(super) fn new(profile: Profile) -> Self {
        Self {
            profile,
            ..Self::default()
        }
    }

    pub fn profile(&self) -> &Profile {
        &self.profile
    }

    pub fn idle_slots(&self) -> u64 {
        self.idle_slots
    }

    /// The first waiter whose turn is `from` or later, with that turn.
    pub fn waiter_from(&self, from: u64) -> Option<(u64, Waiter)> {
        let (&turn, &waiter) = self.line.range(from..).next()?;
        Some((turn, waiter))
    }

    pub(super) fn join_line(&mut self, turn: u64, waiter: Waiter) {
        assert!(
            self.present.contains(&waiter.worker),
            "only present workers wait"
        );
        self.idle_slots += u64::from(waiter.slots);
        self.line.insert(turn, waiter);
    }

    pub(super) fn leave_line(&mut self, turn: u64) {
        let waiter = self.line.remove(&turn).expect("a waiter in the line");
        self.idle_slots -= u64::from(waiter.slots);
    }

    pub(super) fn line(&self) -> &BTreeMap<u64, Waiter> {
        &self.line
    }
}
