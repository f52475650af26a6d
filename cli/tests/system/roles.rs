//! Who may do what.

use crate::support::*;

/// Any route that is not named here is for users and the admin. So a new route is closed until a test opens it.
fn allowed(method: &str, path: &str) -> &'static [&'static str] {
    let under = |starts: &[&str]| starts.iter().any(|start| path.starts_with(start));
    let is_own_account =
        path.ends_with("rotate_token") || (method, path) == ("get", "/api/users/{name}");
    if ["/healthz", "/readyz", "/api/openapi.json"].contains(&path) {
        &["nobody", "stranger", "job", "worker", "user", "admin"]
    } else if under(&[
        "/api/assign_chunk",
        "/api/submit_chunk",
        "/api/heartbeat",
        "/api/chunks/",
    ]) || path.ends_with("register_worker")
    {
        &["worker", "admin"]
    } else if under(&["/api/xcom"]) {
        &["job", "user", "admin"]
    } else if under(&[
        "/api/users",
        "/api/tokens",
        "/api/workers/",
        "/api/log_level",
    ]) && !is_own_account
    {
        &["admin"]
    } else {
        &["user", "admin"]
    }
}

#[tokio::test]
async fn every_route_admits_exactly_its_roles() {
    let fleet = fleet(&["--lease-seconds", "600"]).await;
    let user: Value = fleet
        .admin
        .post("/api/users", &json!({"name": "team"}))
        .await
        .unwrap();
    let (client, worker) = fleet.played_worker("w", "command").await;
    fleet.submit(script("true")).await;
    let job_token = client
        .assign_chunk(&worker, 0.0)
        .await
        .unwrap()
        .unwrap()
        .context
        .unwrap()
        .xcom_token;
    let admin = fleet.scheduler.token("admin");
    let tokens = [
        ("nobody", String::new()),
        (
            "stranger",
            format!("paceline_{}_{}", admin.fingerprint(), "0".repeat(64)),
        ),
        ("stranger", job_token.replace("_job.", "_job.1")),
        ("job", job_token),
        ("worker", fleet.scheduler.token("worker").expose().into()),
        ("user", user["token"].as_str().unwrap().into()),
        ("admin", admin.expose().into()),
    ];
    let (document, https) = (
        fleet.admin.get::<Value>("/api/openapi.json").await.unwrap(),
        https(&fleet),
    );
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.len() > 40);
    for (path, method) in paths.iter().flat_map(|(path, methods)| {
        methods
            .as_object()
            .unwrap()
            .keys()
            .map(move |it| (path, it))
    }) {
        for (role, token) in &tokens {
            let url = format!("{}{}", fleet.urls, path.replace(['{', '}'], ""));
            let request = https.request(method.to_uppercase().parse().unwrap(), url);
            let status = if token.is_empty() {
                request
            } else {
                request.bearer_auth(token)
            }
            .send()
            .await
            .unwrap()
            .status()
            .as_u16();
            match *role {
                _ if allowed(method, path).contains(role) => {
                    assert!(![401, 403, 500].contains(&status), "{method} {path} {role}")
                }
                "nobody" | "stranger" => assert_eq!(status, 401, "{method} {path} {role}"),
                _ => assert_eq!(status, 403, "{method} {path} {role}"),
            }
        }
    }
}

#[tokio::test]
async fn a_user_cannot_see_change_or_depend_on_anothers_things() {
    let fleet = fleet(&[]).await;
    let (owner, other) = (
        fleet.user(json!({"name": "owner"})).await,
        fleet.user(json!({"name": "other"})).await,
    );
    let post = async |path, body| owner.post::<Value>(path, &body).await.unwrap();
    post(
        "/api/pipelines",
        json!({"pipeline_id": "p", "jobs": [with(script("true"), json!({"job_id": "j"}))]}),
    )
    .await;
    post(
        "/api/schedules",
        json!({"schedule_id": "s", "cron": "@yearly", "job": pi(1.0)}),
    )
    .await;
    let upload = post("/api/uploads", json!("content")).await;
    owner
        .call::<Value>(Method::PUT, "/api/xcom/k", &1)
        .await
        .unwrap();

    let document = fleet.admin.get::<Value>("/api/openapi.json").await.unwrap();
    let names = [
        ("{job_id}", "j"),
        ("{pipeline_id}", "p"),
        ("{schedule_id}", "s"),
        ("{key}", "k"),
        ("{name}", "owner"),
    ];
    for (route, methods) in document["paths"].as_object().unwrap() {
        let path = names.iter().fold(route.clone(), |path, (place, name)| {
            path.replace(place, name)
        });
        let reachable = |method: &&String| {
            path != *route && allowed(method, route).contains(&"user") && *method != "put"
        };
        for method in methods.as_object().unwrap().keys().filter(reachable) {
            let reply = other
                .call::<Value>(method.to_uppercase().parse().unwrap(), &path, &json!({}))
                .await;
            assert_eq!(refusal(reply).code, Code::NotFound, "{method} {path}");
        }
    }
    for list in [
        "/api/jobs",
        "/api/jobs?user=owner",
        "/api/jobs?pipeline_id=p",
        "/api/pipelines",
        "/api/schedules",
        "/api/xcom",
    ] {
        assert_eq!(
            other.get::<Value>(list).await.unwrap()["items"],
            json!([]),
            "{list}"
        );
        assert_ne!(
            owner.get::<Value>(list).await.unwrap()["items"],
            json!([]),
            "{list}"
        );
    }
    assert!(
        !other
            .get::<Value>("/api/stats")
            .await
            .unwrap()
            .to_string()
            .contains("owner")
    );
    let foreign = [
        json!({"depends_on": ["j"]}),
        json!({"items_from": "j"}),
        json!({"items_file": {"upload_id": upload["upload_id"]}}),
    ];
    for fields in foreign {
        let command = if fields["depends_on"].is_null() {
            "echo {}"
        } else {
            "true"
        };
        assert_has(
            refusal(other.create_job(&with(script(command), fields)).await).detail,
            "there is no",
        );
    }
}

#[tokio::test]
async fn a_rotated_or_revoked_token_stays_refused_and_none_is_stored_in_the_clear() {
    let mut fleet = fleet(&[]).await;
    let old = printed(&mut fleet.paceline(&["user", "add", "team"]));
    let new = printed(&mut fleet.paceline(&["user", "rotate", "team"]));
    let issued: Value = fleet
        .admin
        .post("/api/tokens", &json!({"name": "cluster"}))
        .await
        .unwrap();
    let mut worker = fleet
        .worker("w", &["--token", issued["token"].as_str().unwrap()])
        .await;
    printed(&mut fleet.paceline(&["token", "revoke", issued["token_id"].as_str().unwrap()]));
    assert!(!worker.wait().await.success());
    assert_has(worker.log(), "revoked");
    let admin = printed(&mut fleet.paceline(&["user", "rotate", "admin"]));
    assert_eq!(fleet.scheduler.token("admin").expose(), admin);

    fleet.scheduler.restart().await;
    let whoami = async |token: &str| {
        fleet
            .client(token.parse().unwrap())
            .get::<Value>("/api/whoami")
            .await
    };
    assert_eq!(refusal(whoami(&old).await).code, Code::Unauthorized);
    assert_eq!(
        refusal(fleet.admin.get::<Value>("/api/whoami").await).code,
        Code::Unauthorized
    );
    assert_eq!(whoami(&new).await.unwrap()["name"], "team");
    let stored = ["paceline.db", "paceline.db-wal"]
        .map(|name| std::fs::read(fleet.path("data").join(name)).unwrap())
        .concat();
    assert!(
        [new, admin]
            .iter()
            .all(|token| !String::from_utf8_lossy(&stored).contains(&token[token.len() - 32..]))
    );
}

#[tokio::test]
async fn a_new_user_with_a_deleted_ones_name_inherits_nothing() {
    let fleet = fleet(&[]).await;
    let old = fleet.user(json!({"name": "team"})).await;
    let job = old.create_job(&pi(1.0)).await.unwrap().job_id;
    assert_has(
        refusal(fleet.admin.delete("/api/users/team").await).detail,
        "cancel them first",
    );
    old.act_on_job(&job, "cancel").await.unwrap();
    printed(&mut fleet.paceline(&["user", "delete", "team"]));
    let new = fleet.user(json!({"name": "team"})).await;
    assert_eq!(
        refusal(old.job_status(&job, 0.0).await).code,
        Code::Unauthorized
    );
    assert_eq!(
        refusal(new.job_status(&job, 0.0).await).code,
        Code::NotFound
    );
}

#[tokio::test]
async fn a_worker_refuses_an_impostor_before_it_sends_anything() {
    let (real, impostor) = (fleet(&[]).await, fleet(&["--log-level", "debug"]).await);
    let mut worker = Process::spawn(
        real.worker_command("w")
            .args(["--scheduler", &impostor.urls]),
    );
    assert!(!worker.wait().await.success());
    assert_has(worker.log(), "is not the scheduler");
    assert!(!impostor.scheduler.process.log().contains("answered"));
}
