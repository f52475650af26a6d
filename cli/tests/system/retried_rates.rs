//! A retried job's time and rate count only the time in which it ran.

use std::time::Duration;

use crate::support::*;

#[tokio::test]
async fn the_wait_for_a_retry_is_not_part_of_a_jobs_time() {
    const WAIT: Duration = Duration::from_millis(500);
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let repaired = fleet.path("repaired");
    let job = script(&format!("test -e {}", repaired.display()));
    let job = fleet.submit(with(job, json!({"max_retries": 0}))).await;
    assert_eq!(fleet.ended(&job).await.job.status, Status::Failed);

    tokio::time::sleep(WAIT).await;
    std::fs::write(&repaired, "").unwrap();
    printed(&mut fleet.paceline(&["retry", job.as_str()]));
    let status = fleet.finished(&job).await.job;

    let micros = status.finished_at.unwrap().micros() - status.started_at.unwrap().micros();
    let left_out = micros as f64 / 1e6 - status.elapsed_seconds;
    assert!(left_out >= WAIT.as_secs_f64(), "{status:?}");
    let items = status.items_per_second.unwrap() * status.elapsed_seconds;
    assert!((items - 1.0).abs() < 0.01, "{status:?}");
}
