//! The engine alone, on a simulated clock.

use std::{cmp::Reverse, collections::BinaryHeap, sync::Arc};

use paceline_engine::{
    Engine, JobKey, Needs, NewJob, Offer, Progress, Rules, Settings, Submission, UserKey,
    WorkerKey, micros,
};
use paceline_protocol::Priority;
use paceline_workload::Shape;

use crate::{
    measure::{quantile, time},
    report::{Target, figure},
};

const SLOTS_IN_A_WORKER: u64 = 10;
const CHUNKS: u64 = 600_000;

pub fn run() {
    let rounds: Vec<_> = (0..3)
        .map(|_| [1000, 100_000].map(microseconds_for_a_chunk))
        .collect();
    let [few, many] =
        [0, 1].map(|size| quantile(rounds.iter().map(|round| round[size]).collect(), 0.5));
    let from = format!("{many:.2} µs against {few:.2} µs");
    figure(
        "cost of a chunk at 100,000 slots ÷ at 1,000",
        many / few,
        "×",
        Target::AtMost(2.0),
        from,
    );
}

/// For a submit, the next lease and their timers, once every slot is up to speed.
fn microseconds_for_a_chunk(slots: u64) -> f64 {
    let (mut engine, mut due) = (Engine::new(Settings::default()), BinaryHeap::new());
    let workers = || (0..slots / SLOTS_IN_A_WORKER).map(WorkerKey);
    for worker in workers() {
        engine.add_worker(
            0,
            worker,
            SLOTS_IN_A_WORKER as u32,
            Offer {
                task_types: vec!["work".into()],
                ..Offer::default()
            },
        );
    }
    let rules = Rules {
        user: UserKey(0),
        needs: Arc::new(Needs {
            task_type: "work".into(),
            ..Needs::default()
        }),
        shape: Shape {
            first_chunk_items: 2000,
            ..Shape::BUILT_IN
        },
        priority: Priority::NORMAL,
        target_seconds: 2.0,
        max_retries: 3,
        min_workers: 0,
        execute_after: 0,
    };
    engine.add_job(
        0,
        NewJob::new(JobKey(0), rules, Progress::new(Some(1 << 60))),
    );
    for (slot, worker) in
        (0..).zip(workers().flat_map(|worker| [worker; SLOTS_IN_A_WORKER as usize]))
    {
        due.push(Reverse((slot * 7919 % 2_000_000, worker, None)));
    }
    let mut step = || {
        let Reverse((now, worker, held)) = due.pop().expect("every slot is due some time");
        engine.tick(now);
        if let Some((chunk, done)) = held {
            assert!(engine.submit(
                now,
                worker,
                chunk,
                Submission {
                    done,
                    seconds: done as f64 / 1000.0,
                    ..Submission::default()
                }
            ));
        }
        let lease = engine
            .assign(now, worker, None)
            .expect("there is always work");
        std::hint::black_box(engine.effects(now));
        due.push(Reverse((
            now + micros(lease.span.size() as f64 / 1000.0),
            worker,
            Some((lease.chunk, lease.span.size())),
        )));
    };
    (0..7 * slots).for_each(|_| step());
    1e6 * time(|| (0..CHUNKS).for_each(|_| step())) / CHUNKS as f64
}
