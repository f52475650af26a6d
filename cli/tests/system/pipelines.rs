//! Dependencies, pipelines and XCom.

use paceline_protocol::{PipelineCreated, PipelineStatus, Time};

use crate::support::*;

fn step(name: &str, command: &str, parents: &[&str]) -> Value {
    with(
        script(command),
        json!({"name": name, "depends_on": parents, "max_retries": 0}),
    )
}

async fn create(fleet: &Fleet, jobs: Vec<Value>) -> paceline_client::Result<PipelineCreated> {
    fleet
        .admin
        .post("/api/pipelines", &json!({"jobs": jobs}))
        .await
}

#[tokio::test]
async fn a_pipeline_from_yaml_or_toml_passes_results_files_and_values_down() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let yaml = "jobs:
  - {name: last, task_type: command, depends_on: [first], files: [last.sh], command: [sh, last.sh, 1]}
  - {name: first, task_type: command, command: echo one; paceline xcom push word two}\n";
    let toml = "[[jobs]]\nname = 'first'\ntask_type = 'command'\ncommand = 'echo one; paceline xcom push word two'
execute_after = 2020-01-01T00:00:00Z
[[jobs]]\nname = 'last'\ntask_type = 'command'\ndepends_on = ['first']\nfiles = ['last.sh']\ncommand = 'sh last.sh'\n";
    std::fs::write(
        fleet.path("last.sh"),
        "cat $PACELINE_UPSTREAM; paceline xcom pull word",
    )
    .unwrap();
    for (name, content) in [("p.yaml", yaml), ("p.toml", toml)] {
        std::fs::write(fleet.path(name), content).unwrap();
        let json = printed(&mut fleet.paceline(&["submit", name, "--wait", "--json"]));
        let status: PipelineStatus = serde_json::from_str(&json).unwrap();
        let output = printed(&mut fleet.paceline(&["output", status.jobs[1].job_id.as_str()]));
        assert!(
            output.contains(r#""one\n""#) && output.ends_with("two"),
            "{output}"
        );
    }
}

#[tokio::test]
async fn a_failure_ends_the_dependants_with_its_reason_and_a_retry_requeues_them() {
    let mut fleet = fleet(&[]).await;
    let fixed = fleet.path("fixed");
    let steps = vec![
        step("a", &format!("test -e {}", fixed.display()), &[]),
        step("b", "true", &["a"]),
        step("c", "true", &["b", "d"]),
        step("d", "true", &[]),
    ];
    let PipelineCreated { pipeline_id, jobs } = create(&fleet, steps).await.unwrap();
    assert_eq!(fleet.status(&jobs["b"]).await.job.status, Status::Deferred);
    until_waiting_for(&fleet, &jobs["b"], &format!("its parent a ({})", jobs["a"])).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    assert_eq!(
        run(&mut fleet.paceline(&["wait", pipeline_id.as_str()])).code,
        1
    );
    assert_eq!(
        fleet.ended(&jobs["c"]).await.job.error.unwrap(),
        format!("its parent b ({}) failed", jobs["b"])
    );
    assert_has(
        refusal(fleet.admin.act_on_job(&jobs["c"], "retry").await).detail,
        "retry that one",
    );
    let late = fleet
        .submit(step("late", "true", &[jobs["a"].as_str()]))
        .await;
    assert_eq!(fleet.status(&late).await.job.status, Status::Failed);

    fleet.scheduler.restart().await;
    open(&fixed);
    act(&fleet, &jobs["a"], "retry").await;
    printed(&mut fleet.paceline(&["wait", pipeline_id.as_str()]));
    fleet.finished(&late).await;
    assert_eq!(fleet.chunks(&jobs["d"]).await.len(), 1);
    fleet
        .run(step("after", "true", &[jobs["c"].as_str()]))
        .await;
}

#[tokio::test]
async fn a_bad_pipeline_creates_nothing() {
    let fleet = fleet(&[]).await;
    let cases = [
        (
            vec![
                step("a", "true", &["c"]),
                step("b", "true", &["a"]),
                step("c", "true", &["b"]),
            ],
            "a -> c -> b -> a",
        ),
        (vec![step("a", "true", &["a"])], "a -> a"),
        (vec![step("a", "true", &["ghost"])], "there is no job ghost"),
        (
            vec![step("a", "true", &[]), step("a", "true", &[])],
            "two jobs are named",
        ),
        (vec![pi(0.0)], "jobs[1].points"),
    ];
    for (steps, cause) in cases {
        let steps = [vec![step("fine", "true", &[])], steps].concat();
        assert_has(refusal(create(&fleet, steps).await).detail, cause);
    }
    for list in ["/api/jobs", "/api/pipelines"] {
        assert_eq!(get(&fleet.admin, list).await["items"], json!([]));
    }
}

#[tokio::test]
async fn a_chain_of_ten_thousand_is_created_reloaded_canceled_retried_and_deleted() {
    let mut fleet = fleet(&[]).await;
    let link = |number: u32| {
        let parents = match number {
            0 => vec![],
            _ => vec![(number - 1).to_string()],
        };
        with(
            pi(1.0),
            json!({"name": number.to_string(), "depends_on": parents}),
        )
    };
    let chain = (0..10_000).rev().map(link).collect();
    let PipelineCreated { pipeline_id, jobs } = create(&fleet, chain).await.unwrap();
    fleet.scheduler.restart().await;
    let first = format!("/api/jobs/{}", jobs["0"]);
    assert_has(
        refusal(fleet.admin.delete(&first).await).detail,
        "depends on",
    );
    for (action, status) in [("cancel", Status::Canceled), ("retry", Status::Deferred)] {
        act(&fleet, &jobs["0"], action).await;
        assert_eq!(fleet.status(&jobs["9999"]).await.job.status, status);
    }
    printed(&mut fleet.paceline(&["delete", pipeline_id.as_str()]));
    assert_eq!(printed(&mut fleet.paceline(&["pipelines", "--json"])), "[]");
    assert_has(printed(&mut fleet.paceline(&["top"])), "no jobs");
}

#[tokio::test]
async fn a_job_stays_scheduled_until_its_time() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", &[]).await;
    let far = fleet
        .submit(with(
            pi(1.0),
            json!({"execute_after": "2999-01-01T00:00:00+02:00"}),
        ))
        .await;
    until_waiting_for(&fleet, &far, "2998-12-31T22:00:00Z").await;
    let soon = Time::from_micros(Time::now().micros() + 500_000);
    let near = fleet
        .run(with(pi(1.0), json!({"execute_after": soon})))
        .await;
    assert!(near.job.started_at.unwrap() >= soon);
    assert_eq!(fleet.status(&far).await.job.status, Status::Scheduled);
}

#[tokio::test]
async fn two_runs_of_a_pipeline_keep_their_values_apart_and_a_jobs_token_dies_with_it() {
    let fleet = fleet(&[]).await;
    let _worker = fleet
        .worker("w", &["--allow-commands", "--slots", "2"])
        .await;
    let go = fleet.path("go");
    let steps = vec![
        step(
            "push",
            "paceline xcom push run \"id $PACELINE_PIPELINE_ID\"; ! paceline jobs && printf $PACELINE_TOKEN",
            &[],
        ),
        step(
            "pull",
            &format!("{}; paceline xcom pull run", gate(&go)),
            &["push"],
        ),
    ];
    let runs = [
        create(&fleet, steps.clone()).await.unwrap(),
        create(&fleet, steps).await.unwrap(),
    ];
    for run in &runs {
        let result = fleet.finished(&run.jobs["push"]).await.result;
        let token = result["output"].as_str().unwrap().parse().unwrap();
        assert_eq!(
            refusal(fleet.client(token).get::<Value>("/api/xcom/run").await).code,
            Code::Unauthorized
        );
    }
    open(&go);
    for run in &runs {
        assert_eq!(
            fleet.finished(&run.jobs["pull"]).await.result["output"],
            format!("id {}\n", run.pipeline_id)
        );
    }
}

#[tokio::test]
async fn a_value_keeps_its_form_until_its_time_is_up() {
    let fleet = fleet(&[]).await;
    let xcom = |arguments: &[&str]| printed(&mut fleet.paceline(&[&["xcom"], arguments].concat()));
    let large_number = "[123456789012345678901234567890]";
    xcom(&["push", "a/b c", large_number, "--namespace", "n"]);
    assert_eq!(xcom(&["pull", "a/b c", "--namespace", "n"]), large_number);
    xcom(&["push", "brief", "1", "--ttl-seconds", "0.2"]);
    until("it expires", async || {
        fleet.admin.get::<Value>("/api/xcom/brief").await.err()
    })
    .await;
    assert_eq!(xcom(&["list", "--json"]), "[]");
    let large = fleet
        .admin
        .call::<Value>(Method::PUT, "/api/xcom/k", &"x".repeat(1 << 20))
        .await;
    assert_eq!(refusal(large).code, Code::TooLarge);
}

#[tokio::test]
async fn words_in_yaml_reach_the_command_as_they_are_written() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let job = "job_id: j\ntask_type: command\nenv: {N: 010}\nitems: [1.10]
command: [sh, -c, 'echo $N $*', sh, 0x10, +5, 1_000, True, 0644, '{}']";
    let noisy =
        "{name: noisy, task_type: command, env: null, items: null, command: 'echo oops >&2'}";
    let pipeline = format!(
        "pipeline_id: p\njobs:\n- {}\n- {noisy}",
        job.replace('\n', "\n  ")
    );
    std::fs::write(fleet.path("p.yaml"), pipeline).unwrap();
    printed(&mut fleet.paceline(&["submit", "p.yaml", "--wait"]));
    assert_has(
        printed(&mut fleet.paceline(&["logs", "p"])),
        "== noisy, items 0..1",
    );
    assert_eq!(
        printed(&mut fleet.paceline(&["output", "-f", "j"])),
        "010 0x10 +5 1_000 True 0644 1.10"
    );
}

#[tokio::test]
async fn a_retry_passes_over_a_dependant_whose_other_parent_is_gone() {
    let fleet = fleet(&[]).await;
    let steps = vec![
        step("a", "true", &[]),
        step("b", "true", &[]),
        step("c", "true", &["a", "b"]),
    ];
    let jobs = create(&fleet, steps).await.unwrap().jobs;
    act(&fleet, &jobs["a"], "cancel").await;
    fleet
        .admin
        .delete(&format!("/api/jobs/{}", jobs["b"]))
        .await
        .unwrap();
    act(&fleet, &jobs["a"], "retry").await;
    assert_eq!(fleet.status(&jobs["a"]).await.job.status, Status::Queued);
    assert_eq!(fleet.status(&jobs["c"]).await.job.status, Status::Canceled);
}

#[tokio::test]
async fn a_pipeline_may_not_have_too_many_edges_or_own_the_default_namespace() {
    let fleet = fleet(&[]).await;
    let names: Vec<_> = (0..501).map(|number| number.to_string()).collect();
    let firsts = names
        .iter()
        .map(|name| with(pi(1.0), json!({"name": name})));
    let seconds = names
        .iter()
        .map(|_| with(pi(1.0), json!({"depends_on": names})));
    assert_has(
        refusal(create(&fleet, firsts.chain(seconds).collect()).await).detail,
        "251001 dependencies",
    );
    let named = json!({"pipeline_id": "default", "jobs": [pi(1.0)]});
    assert_has(
        refusal(fleet.admin.post::<Value>("/api/pipelines", &named).await).detail,
        "XCom",
    );
}
