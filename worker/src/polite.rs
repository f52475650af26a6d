//! Polite mode, for someone's desktop: low priority, and fewer slots while other programs need the cores.

use std::{thread, time::Duration};

use paceline_system::load;
use tokio::sync::watch;

const LOWEST_PRIORITY: i32 = 19;
const SAMPLE_PERIOD: Duration = Duration::from_secs(1);
/// Slots are given up after this many busy samples in a row, so that a page that loads costs none.
const SAMPLES_TO_YIELD: usize = 2;
/// They are taken again after this many quiet ones.
const SAMPLES_TO_RETURN: usize = 5;

/// Lowers the priority of this process and of all that it starts. The receiver then holds how many of
/// the slots may be used.
pub fn start(slots: u32) -> watch::Receiver<u32> {
    if let Err(error) = load::set_niceness(LOWEST_PRIORITY) {
        tracing::warn!("--polite cannot lower the priority: {error}");
    }
    let (sender, receiver) = watch::channel(slots);
    thread::spawn(move || watch_other_programs(slots, &sender));
    receiver
}

fn watch_other_programs(slots: u32, usable: &watch::Sender<u32>) {
    let mut meter = load::LoadMeter::default();
    let mut limit = SlotLimit::new(slots);
    meter.share_of_others();
    while !usable.is_closed() {
        thread::sleep(SAMPLE_PERIOD);
        let Some(share) = meter.share_of_others() else {
            tracing::warn!("--polite cannot measure other programs here, and uses every slot");
            usable.send_replace(slots);
            return;
        };
        let now_usable = limit.update(share);
        if usable.send_replace(now_usable) != now_usable {
            let percent = (100.0 * share).round();
            tracing::info!(
                "using {now_usable} of {slots} slots: other programs use {percent}% of the cores"
            );
        }
    }
}

/// How many slots may be used, from the latest samples.
struct SlotLimit {
    slots: u32,
    usable: u32,
    /// What each sample alone would allow, newest first.
    recent: [u32; SAMPLES_TO_RETURN],
}

impl SlotLimit {
    fn new(slots: u32) -> Self {
        Self {
            slots,
            usable: slots,
            recent: [slots; SAMPLES_TO_RETURN],
        }
    }

    /// One slot always stays, at its low priority, so that a job on this machine alone still ends.
    fn update(&mut self, share_of_others: f64) -> u32 {
        let free_slots = f64::from(self.slots) * (1.0 - share_of_others.clamp(0.0, 1.0));
        self.recent.rotate_right(1);
        self.recent[0] = (free_slots.round() as u32).max(1);
        let most_of_late = self.recent[..SAMPLES_TO_YIELD].iter().max();
        let least_for_long = self.recent.iter().min();
        self.usable = self.usable.clamp(
            *least_for_long.expect("samples"),
            *most_of_late.expect("samples"),
        );
        self.usable
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_go_soon_and_come_back_late_and_one_always_stays() {
        let mut limit = SlotLimit::new(8);
        let shares = [0.9, 0.0, 0.5, 0.5, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        let usable = shares.map(|share| limit.update(share));
        assert_eq!(usable, [8, 8, 8, 4, 4, 1, 1, 1, 1, 1, 8]);
    }
}
