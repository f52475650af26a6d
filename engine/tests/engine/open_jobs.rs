//! Jobs that get more items while they run, and a store that is full, under random events.

use paceline_engine::{
    Effect, Engine, JobKey, NewJob, Progress, Settings, Submission, WaitReason, WorkerKey, micros,
};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::sim::{Job, Worker};

const JOB: JobKey = JobKey(0);
const WORKER: WorkerKey = WorkerKey(0);
const STEPS_WHILE_OPEN: usize = 200;

#[test]
fn an_open_job_runs_each_item_once_and_ends_only_when_it_is_closed() {
    for seed in 0..200 {
        play(&mut StdRng::seed_from_u64(seed));
    }
}

fn play(rng: &mut StdRng) {
    let mut engine = Engine::new(Settings::default());
    engine.add_worker(0, Worker::new(1.0, 3).registration(WORKER));
    let progress = Progress {
        is_open: true,
        ..Progress::new(Some(0))
    };
    engine.add_job(0, NewJob::new(JOB, Job::new(0, 1.0).settings, progress));
    let mut runs_of_item: Vec<u32> = Vec::new();
    let mut held = Vec::new();
    let mut is_store_full = false;

    for step in 0..100 * STEPS_WHILE_OPEN {
        let now = micros(step as f64 / 100.0);
        let is_open = step < STEPS_WHILE_OPEN;
        if step == STEPS_WHILE_OPEN {
            engine.close(now, JOB);
        }
        match rng.random_range(0..10) {
            0 if is_open => {
                let items = rng.random_range(1..20);
                engine.add_items(JOB, items as u64);
                runs_of_item.resize(runs_of_item.len() + items, 0);
            }
            1 => {
                is_store_full = rng.random_bool(0.2);
                engine.set_store_full(is_store_full);
            }
            2..6 => {
                let lease = engine.assign(now, WORKER, None);
                assert!(lease.is_none() || !is_store_full);
                held.extend(lease);
            }
            _ if !held.is_empty() => {
                let lease = held.swap_remove(rng.random_range(0..held.len()));
                let done = rng.random_range(0..=lease.span.size());
                let submission = Submission {
                    done,
                    seconds: 0.01 * done as f64,
                    ..Submission::default()
                };
                assert!(engine.submit(now, WORKER, lease.chunk, &submission));
                for item in lease.span.start..lease.span.start + done {
                    runs_of_item[item as usize] += 1;
                }
            }
            _ => {}
        }
        let effects = engine.effects(now);
        engine.check_invariants();
        let has_run_all = runs_of_item.iter().all(|&runs| runs == 1);
        let concludes = effects.iter().any(|it| matches!(it, Effect::Conclude(_)));
        assert_eq!(concludes, has_run_all && !is_open);
        if concludes {
            return;
        }
        let waits_for_items = engine.wait_reason(now, JOB) == Some(WaitReason::MoreItems);
        assert_eq!(waits_for_items, has_run_all);
    }
    panic!("the job never ended");
}
