//! A worker's cores, memory and GPUs, and which of the GPUs are in use.

use paceline_protocol::{Gpus, Resources};

use crate::lease::Lease;

/// Fair share counts in thousandths of a slot.
pub(crate) const CHARGE_PER_SLOT: u64 = 1000;

#[derive(Debug, PartialEq)]
pub(crate) struct Hardware {
    /// All that the worker registered with. Memory is 0 if it did not say.
    total: Resources,
    /// The most cores that one chunk can have.
    widest_cpus: u32,
    /// The thousandths of each GPU that leases hold.
    gpu_use: Vec<u32>,
}

impl Hardware {
    /// A worker without a dispatcher asks for one slot's work at a time.
    pub(super) fn new(total: Resources, has_dispatcher: bool) -> Self {
        Self {
            total,
            widest_cpus: if has_dispatcher { total.cpus } else { 1 },
            gpu_use: vec![0; total.gpus.devices() as usize],
        }
    }

    pub fn total(&self) -> Resources {
        self.total
    }

    /// `None` for a worker that does not say, whose memory is not counted.
    pub fn memory(&self) -> Option<u64> {
        Some(self.total.memory).filter(|&bytes| bytes > 0)
    }

    /// The heaviest chunk that it could run, if it held nothing else.
    pub fn widest(&self) -> Resources {
        Resources {
            cpus: self.widest_cpus,
            ..self.total
        }
    }

    pub fn could_hold(&self, weight: Resources) -> bool {
        weight.fits_in(self.widest())
    }

    pub fn could_hold_any(&self, alternatives: &[Resources]) -> bool {
        alternatives.iter().any(|&weight| self.could_hold(weight))
    }

    /// For each alternative, how many of its chunks run at once if the job has the whole worker.
    pub fn chunks_at_once(&self, alternatives: &[Resources]) -> impl Iterator<Item = u32> {
        let mut room = self.total;
        alternatives.iter().map(move |&weight| {
            if self.could_hold(weight) {
                take_all_that_fit(&mut room, weight)
            } else {
                0
            }
        })
    }

    /// What fair share charges for a chunk: the part of the worker that it takes of the resource
    /// of which it takes most, counted in slots.
    pub fn charge(&self, weight: Resources) -> u64 {
        let whole_worker = u64::from(self.total.cpus) * CHARGE_PER_SLOT;
        let part = |taken: u64, total: u64| {
            let share = taken.min(total) as f64 / total.max(1) as f64;
            (share * whole_worker as f64) as u64
        };
        let for_memory = part(weight.memory, self.total.memory);
        let for_gpus = part(
            weight.gpus.thousandths.into(),
            self.total.gpus.thousandths.into(),
        );
        (u64::from(weight.cpus) * CHARGE_PER_SLOT)
            .max(for_memory)
            .max(for_gpus)
    }

    /// Chooses devices that have this much free, as one bit for each. A fraction goes to the
    /// fullest device that has room, which keeps the others free for items that need a whole one.
    pub fn free_devices(&self, gpus: Gpus) -> Option<u64> {
        let most_in_use = Gpus::ONE.thousandths - gpus.per_device().thousandths;
        let mut chosen = 0;
        for _ in 0..gpus.devices() {
            let has_room =
                |&index: &usize| self.gpu_use[index] <= most_in_use && chosen & (1 << index) == 0;
            // Of equal devices, the last that is looked at wins.
            let with_room = (0..self.gpu_use.len()).rev().filter(has_room);
            chosen |= 1 << with_room.max_by_key(|&index| self.gpu_use[index])?;
        }
        Some(chosen)
    }

    pub(super) fn add_lease(&mut self, lease: &Lease) {
        for in_use in self.devices_of(lease) {
            *in_use += lease.weight.gpus.per_device().thousandths;
        }
    }

    pub(super) fn remove_lease(&mut self, lease: &Lease) {
        for in_use in self.devices_of(lease) {
            *in_use -= lease.weight.gpus.per_device().thousandths;
        }
    }

    /// Panics unless the use of the GPUs is that of these leases.
    pub(super) fn check_invariants(&self, leases: &[&Lease]) {
        let mut recounted = Self::new(self.total, true);
        for lease in leases {
            assert_eq!(lease.devices.count_ones(), lease.weight.gpus.devices());
            recounted.add_lease(lease);
        }
        assert_eq!(self.gpu_use, recounted.gpu_use);
    }

    fn devices_of(&mut self, lease: &Lease) -> impl Iterator<Item = &mut u32> {
        let devices = self.gpu_use.iter_mut().enumerate();
        let own = devices.filter(|(index, _)| lease.devices & (1 << index) != 0);
        own.map(|(_, in_use)| in_use)
    }
}

/// Takes as many chunks of this weight out of the room as fit, and gives their number.
pub(crate) fn take_all_that_fit(room: &mut Resources, weight: Resources) -> u32 {
    let by_cpus = room.cpus / weight.cpus;
    let by_memory = room.memory.checked_div(weight.memory);
    let by_gpus = room.gpus.thousandths.checked_div(weight.gpus.thousandths);
    let count = by_cpus.min(by_gpus.unwrap_or(u32::MAX));
    let count = u64::from(count).min(by_memory.unwrap_or(u64::MAX)) as u32;
    room.cpus -= count * weight.cpus;
    room.memory -= u64::from(count) * weight.memory;
    room.gpus.thousandths -= count * weight.gpus.thousandths;
    count
}

#[cfg(test)]
mod tests {
    use super::*;

    const GIB: u64 = 1 << 30;

    fn weight(cpus: u32, memory: u64, gpus: f64) -> Resources {
        Resources {
            cpus,
            memory,
            gpus: gpus.try_into().unwrap(),
        }
    }

    fn machine() -> Hardware {
        Hardware::new(weight(16, 64 * GIB, 2.0), true)
    }

    #[test]
    fn a_chunk_is_charged_for_the_resource_of_which_it_takes_most() {
        assert_eq!(machine().charge(weight(2, GIB, 0.0)), 2000);
        assert_eq!(machine().charge(weight(2, 16 * GIB, 0.0)), 4000);
        assert_eq!(machine().charge(weight(2, 16 * GIB, 1.0)), 8000);
    }

    #[test]
    fn fractions_share_a_device_and_leave_the_others_whole() {
        let mut hardware = machine();
        let half = weight(1, 0, 0.5).gpus;
        assert_eq!(hardware.free_devices(half), Some(0b01));
        hardware.gpu_use = vec![0, 500];
        assert_eq!(hardware.free_devices(half), Some(0b10));
        assert_eq!(hardware.free_devices(Gpus::ONE), Some(0b01));
        assert_eq!(hardware.free_devices(Gpus::whole(2)), None);
    }

    #[test]
    fn a_later_alternative_gets_the_cores_that_the_gpus_leave() {
        let alternatives = [weight(1, 0, 1.0), weight(4, 0, 0.0)];
        let counts: Vec<_> = machine().chunks_at_once(&alternatives).collect();
        assert_eq!(counts, [2, 3]);
    }
}
