//! Wall clocks that step, and machines that sleep.

use paceline_harness::FakeClock;
use paceline_protocol::{ScheduleInfo, Time};

use crate::support::*;

const HOUR: i64 = 3600;
const YEAR: i64 = 365 * 24 * HOUR;

async fn fleet_with_clock(flags: &[&str]) -> (Fleet, FakeClock) {
    let mut fleet = fleet(flags).await;
    let clock = FakeClock::new(fleet.path("clock"));
    fleet.scheduler.use_clock(&clock).await;
    (fleet, clock)
}

/// Steps the scheduler's clock, and returns once the scheduler has noticed.
async fn step(fleet: &Fleet, clock: &FakeClock, offset_seconds: i64) {
    let steps = || fleet.scheduler.process.log().matches("has stepped").count();
    let before = steps();
    clock.set_offset(offset_seconds);
    until_true("the step is noticed", async || steps() > before).await;
}

#[tokio::test]
async fn a_step_in_either_direction_costs_no_lease_and_changes_no_duration() {
    let (fleet, clock) = fleet_with_clock(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    for offset in [HOUR, -HOUR] {
        let go = fleet.path(&format!("go{offset}"));
        let limits = json!({"timeout_seconds": 600, "stall_timeout_seconds": 600});
        let job = fleet.submit(with(script(&gate(&go)), limits)).await;
        assert!(until_running_on(&fleet, &job, "w").await);
        step(&fleet, &clock, offset).await;
        assert!(fleet.status(&job).await.job.elapsed_seconds < 120.0);
        open(&go);

        let finished = fleet.finished(&job).await.job;
        assert!((1e-3..120.0).contains(&finished.elapsed_seconds));
        let ahead = finished.finished_at.unwrap().seconds_since(Time::now());
        assert!((ahead - offset as f64).abs() < 120.0, "{ahead}");
        assert_eq!(fleet.chunks(&job).await.len(), 1);
    }
}

#[tokio::test]
async fn a_dead_workers_item_runs_again_after_one_lease_though_the_clock_has_gone_back() {
    let (fleet, clock) = fleet_with_clock(SHORT_LEASE).await;
    let mut first = fleet.worker("first", COMMANDS).await;
    let job = fleet
        .submit(script("[ $PACELINE_ATTEMPT -gt 1 ] || sleep 600"))
        .await;
    assert!(until_running_on(&fleet, &job, "first").await);
    let _second = fleet.worker("second", COMMANDS).await;
    step(&fleet, &clock, -HOUR).await;
    first.kill();
    fleet.finished(&job).await;
}

#[tokio::test]
async fn a_scheduler_that_wakes_from_sleep_starts_what_has_fallen_due_and_deletes_nothing() {
    let (fleet, clock) = fleet_with_clock(&["--retention-seconds", "600"]).await;
    let _worker = fleet.worker("w", &[]).await;
    let old = fleet.run(pi(1.0)).await.job.job_id;
    let after = |seconds| with(pi(1.0), json!({"execute_after": in_seconds(seconds)}));
    let due = fleet.submit(after(HOUR)).await;
    let later = fleet.submit(after(9 * HOUR)).await;
    step(&fleet, &clock, 8 * HOUR).await;
    fleet.finished(&due).await;
    assert_eq!(fleet.status(&later).await.job.status, Status::Scheduled);

    // Deleting a job makes retention run at once.
    fleet
        .admin
        .delete(&format!("/api/jobs/{due}"))
        .await
        .unwrap();
    fleet.run(after(2 * HOUR)).await;
    assert_eq!(fleet.status(&old).await.job.status, Status::Finished);
}

#[tokio::test]
async fn a_worker_that_sleeps_in_the_middle_of_an_item_delivers_it_when_it_wakes() {
    let fleet = fleet(SHORT_LEASE).await;
    let clock = FakeClock::new(fleet.path("clock"));
    let mut command = fleet.worker_command("laptop");
    let mut laptop = Process::spawn(command.args(COMMANDS).envs(clock.variables()));
    let go = fleet.path("go");
    let started = fleet.path("started");
    let text = format!("echo >> {}; {}", started.display(), gate(&go));
    let limits = json!({"timeout_seconds": 600, "max_retries": 0});
    let job = fleet.submit(with(script(&text), limits)).await;
    until("it runs", async || started.metadata().ok()).await;

    laptop.signal(Signal::STOP);
    until_last_lease_is_lost(&fleet, &job).await;
    clock.set_offset(8 * HOUR);
    laptop.signal(Signal::CONT);
    assert!(until_running_on(&fleet, &job, "laptop").await);
    open(&go);
    fleet.finished(&job).await;
    assert_eq!(started.metadata().unwrap().len(), 1);
}

#[tokio::test]
async fn a_worker_whose_date_is_far_off_says_so_and_joins_once_it_is_set() {
    let fleet = fleet(&[]).await;
    let clock = FakeClock::new(fleet.path("clock"));
    for offset in [-5 * YEAR, 5 * YEAR] {
        clock.set_offset(offset);
        let mut worker = Process::spawn(fleet.worker_command("w").envs(clock.variables()));
        worker.until_logged("check the date on both machines").await;
        clock.set_offset(0);
        worker.until_logged("has joined").await;
    }
}

#[tokio::test]
async fn a_schedule_goes_on_after_a_date_that_was_far_ahead_is_corrected() {
    let (fleet, clock) = fleet_with_clock(&[]).await;
    let fields = json!({"schedule_id": "s", "cron": "* * * * * *", "job": pi(1.0)});
    post(&fleet.admin, "/api/schedules", &fields).await;
    let seconds_to_next_run = async || {
        let schedule: ScheduleInfo = fleet.admin.get("/api/schedules/s").await.unwrap();
        schedule.next_run_at.unwrap().seconds_since(Time::now())
    };
    step(&fleet, &clock, 12 * HOUR).await;
    until_true("it moves on", async || seconds_to_next_run().await > 600.0).await;
    step(&fleet, &clock, 0).await;
    until_true("it is back", async || seconds_to_next_run().await < 600.0).await;
}
