//! Running sums over one job's leases, so that sizing a chunk need not visit them.

use crate::{
    lease::Lease,
    time::{Micros, seconds},
};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct InFlight {
    pub running_chunks: usize,
    /// The items of the reserved chunks.
    reserved_items: u64,
    /// The expected items a second of the running chunks whose speed is known.
    rate: f64,
    /// The items that those chunks would have had left at `origin`, at their rates.
    items_at_origin: f64,
    /// A recent time, which keeps the sums small and so exact.
    origin: Micros,
}

impl InFlight {
    pub(super) fn starting_at(origin: Micros) -> Self {
        Self {
            origin,
            ..Self::default()
        }
    }

    /// The expected items a second of all running chunks together.
    pub fn rate(&self) -> f64 {
        self.rate.max(0.0)
    }

    pub fn reserved_items(&self) -> u64 {
        self.reserved_items
    }

    /// The leased items that are expected not to be done yet.
    pub fn items_left(&self, now: Micros) -> f64 {
        let running = self.items_at_origin - self.rate * seconds(now - self.origin);
        (running + self.reserved_items as f64).max(0.0)
    }

    pub(super) fn add(&mut self, lease: &Lease) {
        if lease.is_reserved() {
            self.reserved_items += lease.span.size();
        } else {
            self.running_chunks += 1;
            self.add_to_sums(lease, 1.0);
        }
    }

    pub(super) fn remove(&mut self, lease: &Lease) {
        if lease.is_reserved() {
            self.reserved_items -= lease.span.size();
        } else {
            self.running_chunks -= 1;
            self.add_to_sums(lease, -1.0);
        }
    }

    /// Panics unless the sums are those of these leases.
    pub(super) fn check_invariants<'a>(&self, leases: impl Iterator<Item = &'a Lease>) {
        let mut recounted = Self::starting_at(self.origin);
        for lease in leases {
            recounted.add(lease);
        }
        assert_eq!(self.running_chunks, recounted.running_chunks);
        assert_eq!(self.reserved_items, recounted.reserved_items);
        let error = (self.rate - recounted.rate).abs();
        assert!(error <= 1e-3 * recounted.rate.max(1.0), "{self:?}");
    }

    fn add_to_sums(&mut self, lease: &Lease, sign: f64) {
        let Some(expected_seconds) = lease.expected_seconds else {
            return;
        };
        let items = lease.span.size() as f64;
        let rate = items / expected_seconds;
        self.rate += sign * rate;
        self.items_at_origin += sign * (items + rate * seconds(lease.since - self.origin));
    }
}
