//! Cron schedules: their times, their rules for missed and overlapping runs, and their commands.

use paceline_client::escape;
use paceline_protocol::{JobSummary, ScheduleInfo, Time};

use crate::support::*;

const EACH_SECOND: &str = "* * * * * *";

/// Adds a schedule that runs a tiny job each second, unless `fields` say otherwise.
async fn add(fleet: &Fleet, id: &str, fields: Value) -> paceline_client::Result<ScheduleInfo> {
    let defaults = json!({"schedule_id": id, "cron": EACH_SECOND, "job": pi(1.0)});
    let body = with(defaults, fields);
    fleet.admin.post("/api/schedules", &body).await
}

async fn runs(fleet: &Fleet, id: &str) -> Vec<JobSummary> {
    fleet
        .admin
        .list(&format!("/api/jobs?schedule_id={id}"), usize::MAX)
        .await
        .unwrap()
}

async fn next_run(fleet: &Fleet, id: &str) -> Time {
    let path = format!("/api/schedules/{id}");
    let schedule: ScheduleInfo = fleet.admin.get(&path).await.unwrap();
    schedule.next_run_at.unwrap()
}

/// How many of the times since `first` have passed without a run, for a schedule that runs each second.
async fn dropped_runs(fleet: &Fleet, id: &str, first: Time) -> usize {
    until("no run is created while they are counted", async || {
        let next = next_run(fleet, id).await;
        let created = runs(fleet, id).await.len();
        let is_steady = next == next_run(fleet, id).await;
        let due = next.seconds_since(first) as usize;
        let is_catching_up = id == "all" && created < due;
        if is_steady && !is_catching_up {
            Some(due - created)
        } else {
            None
        }
    })
    .await
}

#[tokio::test]
async fn times_follow_each_zones_daylight_saving_rules() {
    let fleet = fleet(&[]).await;
    for case in serde_json::from_str::<Vec<Value>>(include_str!("../cases/cron.json")).unwrap() {
        let query = ["cron", "timezone", "after"]
            .map(|name| format!("{name}={}", escape(case[name].as_str().unwrap())));
        let count = case["times"].as_array().map_or(1, Vec::len);
        let path = format!("/api/schedules/preview?{}&count={count}", query.join("&"));
        let preview = fleet.admin.get::<Value>(&path).await;
        match &case["times"] {
            Value::Null => assert_has(refusal(preview).detail, "never comes"),
            times => assert_eq!(&preview.unwrap()["times"], times, "{}", case["why"]),
        }
    }
}

#[tokio::test]
async fn a_bad_schedule_is_refused_with_its_cause() {
    let fleet = fleet(&[]).await;
    let cases = [
        (json!({"cron": "61 * * * *"}), "not a cron line"),
        (json!({"cron": "0 0 31 4 *"}), "never comes"),
        (json!({"timezone": "Mars/Olympus"}), "Mars/Olympus"),
        (json!({"job": {"points": 0}}), "job.points"),
        (
            json!({"job": {"points": 1, "job_id": "x"}}),
            "each run needs its own",
        ),
        (json!({"job": null}), "one of `job` and `pipeline`"),
        (json!({"overlap": "never"}), "overlap"),
    ];
    for (fields, cause) in cases {
        assert_has(refusal(add(&fleet, "s", fields).await).detail, cause);
    }
}

#[tokio::test]
async fn a_run_that_overlaps_is_skipped_allowed_or_queued() {
    let fleet = fleet(&[]).await;
    for overlap in ["skip", "queue", "allow"] {
        add(&fleet, overlap, json!({"overlap": overlap}))
            .await
            .unwrap();
    }
    until_true("four times have passed", async || {
        runs(&fleet, "allow").await.len() >= 4
    })
    .await;
    for id in ["skip", "queue"] {
        assert_eq!(runs(&fleet, id).await.len(), 1);
        printed(&mut fleet.paceline(&["schedule", "change", id, "--cron", "0 0 29 2 *"]));
    }
    let _worker = fleet.worker("w", &[]).await;
    let queued = until("the queue runs", async || {
        Some(runs(&fleet, "queue").await).filter(|runs| runs.len() >= 3)
    })
    .await;
    assert!(
        queued
            .windows(2)
            .all(|pair| pair[1].finished_at.unwrap() <= pair[0].created_at)
    );
    assert_eq!(runs(&fleet, "skip").await.len(), 1);
}

#[tokio::test]
async fn missed_runs_happen_once_never_or_all() {
    let mut fleet = fleet(&[]).await;
    let mut firsts = Vec::new();
    for rule in ["once", "skip", "all"] {
        let fields = json!({"missed_runs": rule, "overlap": "allow"});
        let added = add(&fleet, rule, fields).await.unwrap();
        firsts.push(added.next_run_at.unwrap());
    }
    fleet.scheduler.process.kill();
    let killed_at = Time::now();
    until_true("three times are missed", async || {
        Time::now().seconds_since(killed_at) > 3.0
    })
    .await;
    fleet.scheduler.restart().await;
    let mut dropped = Vec::new();
    for (rule, first) in ["once", "skip", "all"].into_iter().zip(firsts) {
        until_true("it is on time again", async || {
            next_run(&fleet, rule).await.seconds_since(killed_at) > 5.0
        })
        .await;
        dropped.push(dropped_runs(&fleet, rule, first).await);
    }
    let [once, skip, all] = dropped[..] else {
        unreachable!()
    };
    assert_eq!(all, 0, "{dropped:?}");
    assert!(once >= 2, "{dropped:?}");
    assert!(skip >= 3 && skip >= once, "{dropped:?}");
}

#[tokio::test]
async fn the_command_line_adds_pauses_and_deletes_a_schedule_that_keeps_its_files() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let schedule =
        |arguments: &[&str]| printed(&mut fleet.paceline(&[&["schedule"], arguments].concat()));
    std::fs::write(fleet.path("list"), "item\n").unwrap();
    std::fs::write(
        fleet.path("p.yaml"),
        "jobs: [{task_type: command, items_file: list, command: [echo, '{}']}]",
    )
    .unwrap();
    let ids = [
        schedule(&["add", EACH_SECOND, "p.yaml"]),
        schedule(&["add", EACH_SECOND, "--name", "tiny", "pi", "--points", "9"]),
    ];
    for (id, field, value) in [
        (&ids[0], "output", json!("item\n")),
        (&ids[1], "points", json!(9)),
    ] {
        let run = until("it runs", async || runs(&fleet, id).await.pop()).await;
        assert_eq!(fleet.finished(&run.job_id).await.result[field], value);
        assert_has(schedule(&["pause", id]), "paused");
    }
    assert_eq!(
        run(&mut fleet.paceline(&["schedule", "change", &ids[0], "--priority", "high"])).code,
        2
    );
    schedule(&["delete", &ids[0]]);
    let listed = schedule(&["list"]);
    assert!(
        listed.contains("tiny") && !listed.contains(&ids[0]),
        "{listed}"
    );
}

#[tokio::test]
async fn a_run_of_another_users_deleted_schedule_is_no_overlap() {
    let fleet = fleet(&[]).await;
    let schedule = json!({"schedule_id": "s", "cron": "* * * * * *", "job": pi(1.0)});
    for name in ["first", "second"] {
        let user = fleet.user(json!({"name": name})).await;
        post(&user, "/api/schedules", &schedule).await;
        until("it has a run", async || {
            user.list::<Value>("/api/jobs", 1).await.unwrap().pop()
        })
        .await;
        user.delete("/api/schedules/s").await.unwrap();
    }
    let early = fleet
        .admin
        .get::<Value>("/api/schedules/preview?cron=@daily&after=1960-01-01T00:00:00Z")
        .await;
    assert_has(refusal(early).detail, "1970");
}
