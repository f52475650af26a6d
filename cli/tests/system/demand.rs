//! How many more slots would shorten the work, by its route and its metric.

use crate::support::*;

fn waiting_items(count: u64, fields: Value) -> Value {
    let job = with(
        script("sleep 600 # {}"),
        json!({"range": {"start": 0, "end": count}}),
    );
    with(job, fields)
}

async fn wanted(client: &Client, query: &str) -> u64 {
    let demand = get(client, &format!("/api/demand?{query}")).await;
    demand["slots_wanted"].as_u64().unwrap()
}

async fn metrics(fleet: &Fleet) -> String {
    let reply = fleet.admin.send(Method::GET, "/metrics", |request| request);
    reply.await.unwrap().text().await.unwrap()
}

#[tokio::test]
async fn demand_is_split_by_labels_and_resources_and_a_pool_sees_what_it_could_run() {
    let fleet = fleet(&[]).await;
    assert_has(metrics(&fleet).await, "\npaceline_slots_wanted 0\n");
    fleet
        .submit(waiting_items(10, json!({"max_running": 3})))
        .await;
    fleet
        .submit(waiting_items(5, json!({"labels": ["a\"b\\"]})))
        .await;
    let on_gpus = json!({"resources": [{"gpus": 1, "cpus": 2}, {"cpus": 8}]});
    let parent = fleet.submit(waiting_items(4, on_gpus)).await;
    fleet
        .submit(waiting_items(99, json!({"depends_on": [parent]})))
        .await;
    fleet
        .submit(waiting_items(
            99,
            json!({"execute_after": in_seconds(3600)}),
        ))
        .await;
    let paused = fleet.submit(waiting_items(99, json!({}))).await;
    act(&fleet, &paused, "pause").await;

    for (query, slots) in [
        ("", 3 + 5 + 8),
        ("task_types=pi", 0),
        ("task_types=command", 3 + 8),
        ("labels=a%22b%5C,c&cpus=1", 3 + 5),
        ("gpus=0", 3 + 32),
        ("users=nobody", 0),
    ] {
        assert_eq!(wanted(&fleet.admin, query).await, slots, "{query}");
    }
    let metrics = metrics(&fleet).await;
    let series = r#"paceline_slots_wanted{task_type="command",labels="#;
    assert_has(
        &metrics,
        &format!(r#"{series}"a\"b\\",resources="cpus=1"}} 5"#),
    );
    assert_has(
        &metrics,
        &format!(r#"{series}"",resources="cpus=2,gpus=1 or cpus=8"}} 8"#),
    );
    for query in ["task_types=comand", "memory=lots", "cpus=-1", "label=a"] {
        let refused = refusal(
            fleet
                .admin
                .get::<Value>(&format!("/api/demand?{query}"))
                .await,
        );
        assert_eq!(refused.code, Code::InvalidInput, "{query}");
    }
}

#[tokio::test]
async fn a_worker_that_joins_lowers_what_is_wanted_but_not_what_is_needed() {
    let fleet = fleet(&[]).await;
    let job = fleet.submit(waiting_items(5, json!({}))).await;
    assert_eq!(wanted(&fleet.admin, "").await, 5);
    let _worker = fleet.worker("w", &["--allow-commands", "--slots=2"]).await;
    let demand = get(&fleet.admin, "/api/demand").await;
    assert_eq!(demand["slots_wanted"], 3);
    until_true("two slots are busy", async || {
        get(&fleet.admin, "/api/demand").await["slots_needed"] == 5
    })
    .await;
    act(&fleet, &job, "cancel").await;
    assert_eq!(wanted(&fleet.admin, "").await, 0);
}

#[tokio::test]
async fn a_bound_worker_token_sees_only_its_users_work() {
    let fleet = fleet(&[]).await;
    let team = fleet.user(json!({"name": "team"})).await;
    team.create_job(&waiting_items(2, json!({}))).await.unwrap();
    fleet.submit(waiting_items(7, json!({}))).await;
    let bound = post(
        &fleet.admin,
        "/api/tokens",
        &json!({"name": "b", "users": ["team"]}),
    )
    .await;
    let bound = fleet.client(bound["token"].as_str().unwrap().parse().unwrap());
    assert_eq!(wanted(&bound, "").await, 2);
    assert_eq!(wanted(&team, "").await, 9);
}
