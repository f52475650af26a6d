//! A schedule that must run once for each second, whatever happens.

use paceline_harness::{Fleet, until};
use paceline_protocol::{JobSummary, ScheduleInfo, Time};
use serde_json::json;

/// Gives its first time.
pub async fn add_schedule(fleet: &Fleet) -> Time {
    let fields = json!({
        "schedule_id": "s",
        "cron": "* * * * * *",
        "missed_runs": "all",
        "overlap": "allow",
        "job": {"points": 1},
    });
    let added: ScheduleInfo = fleet.admin.post("/api/schedules", &fields).await.unwrap();
    added.next_run_at.unwrap()
}

/// Gives the number of times that have passed.
pub async fn until_each_time_has_one_run(fleet: &Fleet, first: Time) -> usize {
    let next_time = async || {
        let schedule: ScheduleInfo = fleet.admin.get("/api/schedules/s").await.unwrap();
        schedule.next_run_at.unwrap()
    };
    until("every cron time has fired", async || {
        let next = next_time().await;
        let listed = fleet
            .admin
            .list::<JobSummary>("/api/jobs?schedule_id=s", usize::MAX);
        let runs = listed.await.unwrap().len();
        if next_time().await != next {
            // The schedule fired while its runs were being counted.
            return None;
        }
        let due = next.seconds_since(first) as usize;
        assert!(runs <= due, "{runs} runs for {due} times");
        (runs == due).then_some(due)
    })
    .await
}
