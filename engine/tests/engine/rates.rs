//! The rate, the time left and the stuck items that a job shows.

use paceline_engine::{JobKey, JobView};
use paceline_workload::Kind;

use crate::sim::{Cost, Job, Worker, World};

fn fleet(slots: u32) -> World {
    let mut world = World::new(1);
    world.add_worker(Worker::new(1.0, slots).with_dispatcher());
    world
}

fn view(world: &World, job: JobKey) -> JobView {
    world.engine().job_view(world.now, job)
}

#[test]
fn a_job_that_takes_turns_shows_the_rate_that_it_gets() {
    let mut world = fleet(1);
    let jobs = [(); 3].map(|()| world.add_job(Job::new(2000, 0.1).user_code(Kind::Items)));
    world.run_for(20.0);
    for _ in 0..100 {
        world.run_for(0.5);
        let shown = view(&world, jobs[0]);
        assert!(
            (2.4..4.3).contains(&shown.items_per_second.unwrap()),
            "{shown:?}"
        );
        assert!(
            (400.0..800.0).contains(&shown.eta_seconds.unwrap()),
            "{shown:?}"
        );
    }
}

#[test]
fn the_time_left_is_true_between_the_ends_of_long_items() {
    let mut world = fleet(4);
    let job = world.add_job(Job::new(40, 600.0).user_code(Kind::Items));
    world.run_for(650.0);
    for step in 0..50 {
        let left = f64::from(5350 - 100 * step);
        let shown = view(&world, job).eta_seconds.unwrap();
        assert!((shown / left - 1.0).abs() < 0.05, "{shown} for {left}");
        world.run_for(100.0);
    }
}

#[test]
fn a_stuck_item_is_named_and_no_end_is_promised() {
    let mut world = fleet(2);
    let mut job = Job::new(200, 0.0).user_code(Kind::Items);
    let weights = (0..200).map(|item| if item == 194 { 1e5 } else { 1.0 });
    job.cost = Cost::shaped(1000.0, weights);
    let job = world.add_job(job);
    world.run_for(8.0);
    let shown = view(&world, job);
    assert_eq!(shown.stuck_items.len(), 1);
    assert_eq!(shown.stuck_items[0].item, 194);
    assert_eq!(shown.eta_seconds, None);
    assert_eq!(shown.items_per_second, Some(0.0));
}

#[test]
fn a_pause_does_not_lower_the_rate_afterwards() {
    let mut world = fleet(1);
    let job = world.add_job(Job::new(1 << 20, 0.1));
    world.run_for(10.0);
    world.set_paused(job, true);
    world.run_for(100.0);
    world.set_paused(job, false);
    world.run_for(5.0);
    let rate = view(&world, job).items_per_second.unwrap();
    assert!((9.5..10.5).contains(&rate), "{rate}");
}
