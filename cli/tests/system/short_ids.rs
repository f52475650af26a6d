//! Naming a job by a part of its id, or as `last`.

use paceline_harness::Postgres;

use crate::support::*;

#[tokio::test]
async fn a_unique_start_or_end_will_do_and_a_whole_id_comes_first_on_sqlite() {
    parts_of_ids_find_their_jobs(fleet(&[]).await).await;
}

#[tokio::test]
async fn a_unique_start_or_end_will_do_and_a_whole_id_comes_first_on_postgres() {
    let postgres = Postgres::start().await;
    parts_of_ids_find_their_jobs(fleet(&["--database", &postgres.url()]).await).await;
}

async fn parts_of_ids_find_their_jobs(fleet: Fleet) {
    for id in ["run_a-123", "run_b-456", "RUNxc-789", "run_b"] {
        fleet.submit(with(pi(1e3), json!({"job_id": id}))).await;
    }
    let team = fleet.user(json!({"name": "team"})).await;
    team.create_job(&with(pi(1e3), json!({"job_id": "theirs"})))
        .await
        .unwrap();
    let meant = |given: &str| {
        let status: Value =
            serde_json::from_str(&printed(&mut fleet.paceline(&["status", given, "--json"])))
                .unwrap();
        status["job_id"].clone()
    };
    let expected = [
        ("run_a", "run_a-123"),
        ("456", "run_b-456"),
        ("run_b", "run_b"),
        ("RUN", "RUNxc-789"),
        ("last", "run_b"),
    ];
    for (given, whole) in expected {
        assert_eq!(meant(given), whole);
    }
    let ambiguous = run(&mut fleet.paceline(&words("delete run_")));
    assert_eq!(ambiguous.code, 2);
    assert_has(ambiguous.stderr, "it could be run_b, run_b-456, run_a-123;");
    assert_has(
        run(&mut fleet.paceline(&words("status a-1"))).stderr,
        "there is no job or pipeline a-1",
    );
    assert_eq!(
        get(&team, "/api/jobs?id_part=run_").await["items"],
        json!([])
    );

    let child = job_id(&printed(
        &mut fleet.paceline(&words("submit pi --points 10 --depends-on 123,789")),
    ));
    assert_eq!(
        fleet.status(&child).await.job.depends_on,
        [job_id("run_a-123"), job_id("RUNxc-789")]
    );
    assert_eq!(
        printed(&mut fleet.paceline(&words("cancel 123"))),
        "run_a-123 canceled"
    );
}

#[tokio::test]
async fn one_delete_gives_last_one_meaning() {
    let fleet = fleet(&[]).await;
    for id in ["older", "newer"] {
        fleet.submit(with(pi(1e3), json!({"job_id": id}))).await;
    }
    printed(&mut fleet.paceline(&words("delete newer last last")));
    assert_eq!(
        get(&fleet.admin, "/api/jobs").await["items"][0]["job_id"],
        "older"
    );
}
