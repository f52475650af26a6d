//! Who may do what.

use crate::support::*;

const PUBLIC_PATHS: &[&str] = &["/healthz", "/readyz", "/api/openapi.json"];
const WORKER_PREFIXES: &[&str] = &[
    "/api/assign_chunk",
    "/api/submit_chunk",
    "/api/heartbeat",
    "/api/sync_worker",
    "/api/chunks/",
    "/api/register_worker",
    "/api/deregister_worker",
];
const ADMIN_PREFIXES: &[&str] = &[
    "/api/users",
    "/api/tokens",
    "/api/workers/",
    "/api/log_level",
];

/// The roles that may call a route. One that is not named here is for users and the admin.
fn allowed(method: &str, path: &str) -> &'static [&'static str] {
    let is_under = |prefixes: &[&str]| prefixes.iter().any(|prefix| path.starts_with(prefix));
    let is_own_account =
        path.ends_with("rotate_token") || (method == "get" && path == "/api/users/{name}");
    if PUBLIC_PATHS.contains(&path) || path.starts_with("/api/join") {
        &["nobody", "stranger", "job", "worker", "user", "admin"]
    } else if is_under(WORKER_PREFIXES) {
        &["worker", "admin"]
    } else if path == "/api/demand" {
        &["worker", "user", "admin"]
    } else if path.starts_with("/api/xcom") {
        &["job", "user", "admin"]
    } else if is_under(ADMIN_PREFIXES) && !is_own_account {
        &["admin"]
    } else {
        &["user", "admin"]
    }
}

/// One method of one path, as the OpenAPI document writes them.
struct Route {
    method: String,
    path: String,
}

async fn all_routes(fleet: &Fleet) -> Vec<Route> {
    let document = get(&fleet.admin, "/api/openapi.json").await;
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.len() > 40);
    let mut routes = Vec::new();
    for (path, methods) in paths {
        for method in methods.as_object().unwrap().keys() {
            routes.push(Route {
                method: method.clone(),
                path: path.clone(),
            });
        }
    }
    routes
}

#[tokio::test]
async fn every_route_admits_exactly_its_roles() {
    let fleet = fleet(&["--lease-seconds", "600"]).await;
    let user = post(&fleet.admin, "/api/users", &json!({"name": "team"})).await;
    let (client, worker) = fleet.played_worker("w", "command").await;
    fleet.submit(script("true")).await;
    let chunk = next_chunk(&client, &worker).await;
    let job_token = chunk.context.unwrap().xcom_token;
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
    let https = https(&fleet);
    for Route { method, path } in all_routes(&fleet).await {
        let url = format!("{}{}", fleet.urls, path.replace(['{', '}'], ""));
        for (role, token) in &tokens {
            let mut request = https.request(method.to_uppercase().parse().unwrap(), &url);
            if !token.is_empty() {
                request = request.bearer_auth(token);
            }
            let status = request.send().await.unwrap().status().as_u16();
            let case = format!("{method} {path} {role}");
            if allowed(&method, &path).contains(role) {
                assert!(![401, 403, 500].contains(&status), "{case}");
            } else if matches!(*role, "nobody" | "stranger") {
                assert_eq!(status, 401, "{case}");
            } else {
                assert_eq!(status, 403, "{case}");
            }
        }
    }
}

#[tokio::test]
async fn a_user_cannot_see_change_or_depend_on_anothers_things() {
    let fleet = fleet(&[]).await;
    let owner = fleet.user(json!({"name": "owner"})).await;
    let other = fleet.user(json!({"name": "other"})).await;
    let job = with(script("true"), json!({"job_id": "j"}));
    let pipeline = json!({"pipeline_id": "p", "jobs": [job]});
    post(&owner, "/api/pipelines", &pipeline).await;
    let schedule = json!({"schedule_id": "s", "cron": "@yearly", "job": pi(1.0)});
    post(&owner, "/api/schedules", &schedule).await;
    let upload = post(&owner, "/api/uploads", &"content").await;
    owner
        .call::<Value>(Method::PUT, "/api/xcom/k", &1)
        .await
        .unwrap();

    let names = [
        ("{job_id}", "j"),
        ("{pipeline_id}", "p"),
        ("{schedule_id}", "s"),
        ("{key}", "k"),
        ("{name}", "owner"),
    ];
    for Route {
        method,
        path: template,
    } in all_routes(&fleet).await
    {
        let mut path = template.clone();
        for (placeholder, name) in names {
            path = path.replace(placeholder, name);
        }
        // A PUT would only set the other user's own value under the same key.
        let names_an_owned_thing = path != template && method != "put";
        if names_an_owned_thing && allowed(&method, &template).contains(&"user") {
            let http_method = method.to_uppercase().parse().unwrap();
            let reply = other.call::<Value>(http_method, &path, &json!({})).await;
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
        assert_eq!(get(&other, list).await["items"], json!([]), "{list}");
        assert_ne!(get(&owner, list).await["items"], json!([]), "{list}");
    }
    let stats = get(&other, "/api/stats").await;
    assert!(!stats.to_string().contains("owner"));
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
    let issued = post(&fleet.admin, "/api/tokens", &json!({"name": "cluster"})).await;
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
    let stored = String::from_utf8_lossy(&stored);
    for token in [new, admin] {
        assert!(!stored.contains(&token[token.len() - 32..]));
    }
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
    let real = fleet(&[]).await;
    let impostor = fleet(&["--log-level", "debug"]).await;
    let mut worker = Process::spawn(
        real.worker_command("w")
            .args(["--scheduler", &impostor.urls]),
    );
    assert!(!worker.wait().await.success());
    assert_has(worker.log(), "is not the scheduler");
    assert!(!impostor.scheduler.process.log().contains("answered"));
}
