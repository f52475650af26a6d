//! Sums of the weights of leases.

use paceline_protocol::Resources;

use crate::lease::Lease;

/// What the leases of one worker, or of one user, hold between them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Usage {
    pub running: Resources,
    pub reserved: Resources,
}

impl Usage {
    pub fn of<'a>(leases: impl IntoIterator<Item = &'a Lease>) -> Self {
        let mut usage = Self::default();
        for lease in leases {
            usage.add(lease);
        }
        usage
    }

    pub fn add(&mut self, lease: &Lease) {
        *self.sum_for(lease) += lease.weight;
    }

    pub fn remove(&mut self, lease: &Lease) {
        *self.sum_for(lease) -= lease.weight;
    }

    pub fn total(self) -> Resources {
        self.running + self.reserved
    }

    fn sum_for(&mut self, lease: &Lease) -> &mut Resources {
        if lease.is_reserved() {
            &mut self.reserved
        } else {
            &mut self.running
        }
    }
}
