//! The faults, and how each is caused and undone.

use std::time::Duration;

use paceline_harness::{Link, Process, Scheduler, Signal};
use rand::{RngExt, rngs::StdRng, seq::SliceRandom};
use rustix::process::{Resource, Rlimit, prlimit};
use tokio::time::sleep;

use crate::world::{WORKERS, World};

/// Longer than a lease, and than a standby waits before it takes over.
const LONG_FAULT: Duration = Duration::from_secs(12);
const SHARE_OF_LONG_FAULTS: f64 = 0.08;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    WorkerKilled,
    WorkerStopped,
    /// SIGTERM reaches the worker's commands first, and the worker a moment later.
    WorkerPreempted,
    WorkerFrozen,
    /// A worker joins whose commands all exit with 1. It stays until another fault replaces it.
    BrokenWorker,
    ProgramMissing,
    WorkerDiskFull,
    SchedulerKilled,
    SchedulerFrozen,
    ClockStepped,
    LinkCut,
    LinkDelayed,
    RepliesLost,
    ProxyKilled,
    ProxyReloaded,
    SchedulerDiskFull,
    BackupRestored,
    PostgresCrashed,
    LaggingReplicaPromoted,
}

/// Deals every kind of fault once, in a random order, before it deals any again.
pub struct Deck {
    kinds: Vec<Fault>,
    undealt: Vec<Fault>,
}

impl Deck {
    pub fn new(has_postgres: bool) -> Self {
        use Fault::*;
        let mut kinds = vec![
            WorkerKilled,
            WorkerStopped,
            WorkerPreempted,
            WorkerFrozen,
            BrokenWorker,
            ProgramMissing,
            WorkerDiskFull,
            SchedulerKilled,
            SchedulerFrozen,
            ClockStepped,
            LinkCut,
            LinkDelayed,
            RepliesLost,
            ProxyKilled,
            ProxyReloaded,
        ];
        if has_postgres {
            kinds.extend([PostgresCrashed, LaggingReplicaPromoted]);
        } else {
            kinds.extend([SchedulerDiskFull, BackupRestored]);
        }
        Self {
            kinds,
            undealt: Vec::new(),
        }
    }

    pub fn size(&self) -> usize {
        self.kinds.len()
    }

    pub fn draw(&mut self, rng: &mut StdRng) -> Fault {
        if self.undealt.is_empty() {
            self.undealt = self.kinds.clone();
            self.undealt.shuffle(rng);
        }
        self.undealt.pop().unwrap()
    }
}

impl Fault {
    /// Returns when the fault is over.
    pub async fn cause(self, world: &mut World, rng: &mut StdRng) {
        let any_worker = rng.random_range(0..WORKERS);
        let breakable = rng.random_range(1..WORKERS);
        let hits_second: bool = rng.random();
        let moment = Duration::from_millis(rng.random_range(50..800));
        let is_long = rng.random_bool(SHARE_OF_LONG_FAULTS);
        let duration = if is_long { LONG_FAULT } else { moment };
        match self {
            Self::WorkerKilled => world.replace_worker(any_worker).await,
            Self::WorkerStopped => stop_worker(world, any_worker).await,
            Self::WorkerPreempted => {
                let process = &world.workers[any_worker].process;
                process.signal_descendants(Signal::TERM);
                sleep(moment / 4).await;
                stop_worker(world, any_worker).await;
            }
            Self::WorkerFrozen => freeze(&mut world.workers[any_worker].process, duration).await,
            Self::BrokenWorker => world.replace_worker_and_tool(breakable, "/bin/false").await,
            Self::ProgramMissing => {
                let tool = world.remove_tool(breakable);
                sleep(duration).await;
                world.set_tool(breakable, &tool);
            }
            Self::WorkerDiskFull => {
                world.workers[breakable].disk.fill();
                sleep(duration).await;
                world.workers[breakable].disk.free();
            }
            Self::SchedulerKilled => scheduler(world, hits_second).restart().await,
            Self::SchedulerFrozen => {
                freeze(&mut scheduler(world, hits_second).process, duration).await;
            }
            Self::ClockStepped => {
                // The schedulers' steps are several leases long, but short enough for cron to catch up.
                world
                    .schedulers_clock
                    .set_offset(rng.random_range(-40..=40));
                world
                    .workers_clock
                    .set_offset(rng.random_range(-7200..=7200));
            }
            Self::LinkCut => degrade_links(world, Link::Cut, duration).await,
            Self::LinkDelayed => degrade_links(world, Link::Delayed(moment), duration).await,
            Self::RepliesLost => degrade_links(world, Link::LosesReplies, duration).await,
            Self::ProxyKilled | Self::ProxyReloaded => {
                let proxy = if hits_second {
                    &mut world.haproxy
                } else {
                    &mut world.nginx
                };
                if self == Self::ProxyReloaded {
                    return proxy.reload().await;
                }
                proxy.kill();
                sleep(duration).await;
                proxy.restart().await;
            }
            Self::SchedulerDiskFull => {
                let process = &world.fleet.scheduler.process;
                limit_file_size(process, Some(1));
                sleep(duration).await;
                limit_file_size(process, None);
            }
            Self::BackupRestored => {
                let backup = world.fleet.scheduler.back_up();
                sleep(3 * moment).await;
                world.fleet.scheduler.restore(&backup).await;
            }
            Self::PostgresCrashed => world.postgres.as_mut().unwrap().restart(&[]).await,
            Self::LaggingReplicaPromoted => {
                let postgres = world.postgres.as_mut().unwrap();
                let replica = postgres.lagging_replica();
                sleep(3 * moment).await;
                postgres.fail_over_to(replica).await;
            }
        }
    }
}

fn scheduler(world: &mut World, wants_standby: bool) -> &mut Scheduler {
    match &mut world.standby {
        Some(standby) if wants_standby => standby,
        _ => &mut world.fleet.scheduler,
    }
}

async fn stop_worker(world: &mut World, number: usize) {
    let process = &mut world.workers[number].process;
    process.signal(Signal::TERM);
    process.wait().await;
    world.replace_worker(number).await;
}

async fn freeze(process: &mut Process, duration: Duration) {
    process.signal(Signal::STOP);
    sleep(duration).await;
    process.signal(Signal::CONT);
}

async fn degrade_links(world: &World, link: Link, duration: Duration) {
    for proxy in &world.links {
        proxy.set(link);
    }
    sleep(duration).await;
    for proxy in &world.links {
        proxy.set(Link::SOUND);
    }
}

/// Past this size, the process can write to no file.
fn limit_file_size(process: &Process, bytes: Option<u64>) {
    let limit = Rlimit {
        current: bytes,
        maximum: None,
    };
    prlimit(Some(process.pid()), Resource::Fsize, limit).unwrap();
}
