//! The cores and the devices that a worker's running chunks leave free.
//!
//! The scheduler counts these too. But it frees them when it cancels a chunk, whose processes may
//! take a while to end. Memory is not counted here: what a chunk needs of it is learnt by the
//! scheduler, and changes while the chunk runs.

use std::collections::HashMap;

use paceline_protocol::{Assignment, Gpus};

/// What one chunk holds while it runs.
pub struct Claim {
    cpus: u32,
    devices: Vec<String>,
    /// How much it takes of each of its devices.
    share: Gpus,
}

impl Claim {
    pub fn of(assignment: &Assignment) -> Self {
        let context = assignment.chunk.context.as_ref();
        let devices = context.map(|context| context.gpus.clone());
        Self {
            cpus: assignment.weight.cpus,
            devices: devices.unwrap_or_default(),
            share: assignment.weight.gpus.per_device(),
        }
    }

    /// Whether it is one core and no GPU. Only such chunks are fetched ahead.
    pub fn is_one_slot(&self) -> bool {
        self.cpus == 1 && self.devices.is_empty()
    }
}

pub struct Room {
    free_cpus: u32,
    /// The thousandths of each device that are in use, by its name.
    used_of_device: HashMap<String, u32>,
}

impl Room {
    pub fn new(cpus: u32) -> Self {
        Self {
            free_cpus: cpus,
            used_of_device: HashMap::new(),
        }
    }

    pub fn free_cpus(&self) -> u32 {
        self.free_cpus
    }

    pub fn has_space_for(&self, claim: &Claim) -> bool {
        let fits_on = |device| {
            let used = self.used_of_device.get(device).copied().unwrap_or(0);
            used + claim.share.thousandths <= Gpus::ONE.thousandths
        };
        claim.cpus <= self.free_cpus && claim.devices.iter().all(fits_on)
    }

    pub fn take(&mut self, claim: &Claim) {
        self.free_cpus -= claim.cpus;
        for device in &claim.devices {
            *self.used_of_device.entry(device.clone()).or_default() += claim.share.thousandths;
        }
    }

    pub fn give_back(&mut self, claim: &Claim) {
        self.free_cpus += claim.cpus;
        for device in &claim.devices {
            let used = self.used_of_device.get_mut(device);
            *used.expect("a device that was taken") -= claim.share.thousandths;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claim(devices: &[&str], thousandths: u32) -> Claim {
        Claim {
            cpus: 1,
            devices: devices.iter().map(|&name| name.into()).collect(),
            share: Gpus { thousandths },
        }
    }

    #[test]
    fn a_chunk_waits_for_its_own_devices_even_if_others_are_free() {
        let mut room = Room::new(8);
        let half = claim(&["0"], 500);
        room.take(&half);
        assert!(room.has_space_for(&half));
        assert!(room.has_space_for(&claim(&["1"], 1000)));
        assert!(!room.has_space_for(&claim(&["0"], 501)));
        assert!(!room.has_space_for(&claim(&["1", "0"], 1000)));
        room.give_back(&half);
        assert!(room.has_space_for(&claim(&["1", "0"], 1000)));
    }
}
