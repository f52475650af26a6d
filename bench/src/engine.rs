//! The engine alone, on a simulated clock.

use std::{cmp::Reverse, collections::BinaryHeap, sync::Arc};

use paceline_engine::{
    ChunkKey, Engine, JobKey, JobSettings, MachineKey, Micros, Needs, NewJob, NewWorker, Profile,
    Progress, Settings, Submission, UserKey, WorkerKey, micros,
};
use paceline_protocol::{Priority, Resources};
use paceline_workload::Shape;

use crate::{
    bench::Bench,
    measure::{quantile, time},
    report::Figure,
};

const SLOTS_PER_WORKER: u32 = 10;
const ITEMS_PER_SECOND: f64 = 1000.0;
const CHUNKS: u64 = 600_000;
const TASK_TYPE: &str = "work";

/// A slot, and when it next needs the engine. The earliest sorts first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Slot {
    due: Micros,
    worker: WorkerKey,
    chunk: Option<ChunkKey>,
    items: u64,
}

pub fn run(bench: &Bench) {
    let mut few = Vec::new();
    let mut many = Vec::new();
    for _ in 0..3 {
        few.push(microseconds_for_a_chunk(1000));
        many.push(microseconds_for_a_chunk(100_000));
    }
    let few = quantile(few, 0.5);
    let many = quantile(many, 0.5);
    let name = "cost of a chunk at 100,000 slots ÷ at 1,000";
    let basis = format!("{many:.2} µs against {few:.2} µs");
    bench.record(Figure::new(name, many / few, "×").at_most(2.0).from(basis));
}

/// For a submit, the next lease and their timers, once every slot is up to speed.
fn microseconds_for_a_chunk(slot_count: u32) -> f64 {
    let mut engine = engine_with_endless_job(slot_count / SLOTS_PER_WORKER);
    let mut slots = BinaryHeap::new();
    for number in 0..slot_count {
        slots.push(Reverse(Slot {
            // A prime step scatters the slots over the first two seconds.
            due: Micros::from(number) * 7919 % micros(2.0),
            worker: WorkerKey(u64::from(number / SLOTS_PER_WORKER)),
            chunk: None,
            items: 0,
        }));
    }
    let mut serve = |chunks: u64| {
        for _ in 0..chunks {
            let Reverse(slot) = slots.pop().expect("every slot is due some time");
            slots.push(Reverse(next_chunk(&mut engine, slot)));
        }
    };
    serve(7 * u64::from(slot_count));
    1e6 * time(|| serve(CHUNKS)) / CHUNKS as f64
}

fn engine_with_endless_job(workers: u32) -> Engine {
    let mut engine = Engine::new(Settings::default());
    for number in 0..workers {
        let profile = Profile {
            task_types: vec![TASK_TYPE.into()],
            ..Profile::default()
        };
        let worker = NewWorker {
            key: WorkerKey(number.into()),
            machine: MachineKey(number.into()),
            resources: Resources::slots(SLOTS_PER_WORKER),
            profile,
        };
        engine.add_worker(0, worker);
    }
    let settings = JobSettings {
        user: UserKey(0),
        needs: Arc::new(Needs::of_task_type(TASK_TYPE)),
        shape: Shape {
            first_chunk_items: 2000,
            ..Shape::BUILT_IN
        },
        priority: Priority::NORMAL,
        target_seconds: 2.0,
        max_retries: 3,
        min_workers: 0,
        stall_timeout_seconds: None,
        max_running: None,
        max_starts_per_second: None,
    };
    let progress = Progress::new(Some(1 << 60));
    engine.add_job(0, NewJob::new(JobKey(0), settings, progress));
    engine
}

/// Submits the slot's chunk, if it has one, and leases it another.
fn next_chunk(engine: &mut Engine, slot: Slot) -> Slot {
    let now = slot.due;
    engine.tick(now);
    if let Some(chunk) = slot.chunk {
        let submission = Submission {
            done: slot.items,
            seconds: slot.items as f64 / ITEMS_PER_SECOND,
            ..Submission::default()
        };
        assert!(engine.submit(now, slot.worker, chunk, &submission));
    }
    let lease = engine.assign(now, slot.worker, None).expect("endless work");
    std::hint::black_box(engine.effects(now));
    let items = lease.span.size();
    Slot {
        due: now + micros(items as f64 / ITEMS_PER_SECOND),
        worker: slot.worker,
        chunk: Some(lease.chunk),
        items,
    }
}
