//! Requests that are open when their token ends.

use futures_util::StreamExt;
use paceline_protocol::IssuedToken;

use crate::support::*;

#[tokio::test]
async fn a_rotated_token_gets_no_more_output_and_no_answer_to_its_poll() {
    let fleet = fleet(&[]).await;
    let team = fleet.user(json!({"name": "team"})).await;
    let job = team.create_job(&script("true")).await.unwrap().job_id;
    let follow = [("follow", "true")];
    let poll = team.job_status(&job, 60.0);
    let streams = async {
        let bare = team.output(&job, &follow).await.unwrap();
        let mut framed = team.download_output(&job, &follow);
        framed.open().await.unwrap();
        post(&fleet.admin, "/api/users/team/rotate_token", &()).await;
        assert!(before_deadline(bare.bytes()).await.is_err());
        refusal(before_deadline(framed.next()).await)
    };
    let (poll, stream) = tokio::join!(poll, streams);
    // The words differ a little if the scheduler reaches the poll only after the rotation.
    assert_has(refusal(poll).detail, "has been revoked");
    assert_eq!(stream.code, Code::Unauthorized);
}

#[tokio::test]
async fn a_deleted_users_download_breaks_off() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let team = fleet.user(json!({"name": "team"})).await;
    let large = script("head -c 20000000 /dev/zero");
    let job = team.create_job(&large).await.unwrap().job_id;
    fleet.finished(&job).await;
    let mut download = team.download_output(&job, &[]);
    download.open().await.unwrap();
    fleet.admin.delete("/api/users/team").await.unwrap();
    let mut read = download.next().await;
    while let Ok(Some(_)) = read {
        read = download.next().await;
    }
    assert_eq!(refusal(read).code, Code::Unauthorized);
}

#[tokio::test]
async fn a_revoked_worker_token_gets_no_chunk_from_its_open_poll() {
    let fleet = fleet(&[]).await;
    let issued = post(&fleet.admin, "/api/tokens", &json!({"name": "laptop"})).await;
    let issued: IssuedToken = serde_json::from_value(issued).unwrap();
    let laptop = fleet.client(issued.token.parse().unwrap());
    let registration = json!({"name": "laptop", "slots": 1, "task_types": ["pi"]});
    let registered = post(&laptop, "/api/register_worker", &registration).await;
    let worker = serde_json::from_value(registered["worker_id"].clone()).unwrap();
    let revoke = async {
        // This request follows the poll on its connection, so the poll is nearly always open by its
        // answer. One that is not must be refused in the same way.
        get(&laptop, "/healthz").await;
        let path = format!("/api/tokens/{}", issued.token_id);
        fleet.admin.delete(&path).await.unwrap();
        fleet.submit(pi(1.0)).await;
    };
    let (poll, ()) = tokio::join!(laptop.assign_chunk(&worker, 60.0), revoke);
    assert_eq!(refusal(poll).code, Code::Unauthorized);
}

#[tokio::test]
async fn a_jobs_token_loses_its_open_request_when_the_job_ends() {
    let fleet = fleet(&["--client-timeout-seconds", "600"]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let file = fleet.path("token");
    let text = format!("echo $PACELINE_TOKEN > {}; sleep 600", file.display());
    let job = fleet.submit(script(&text)).await;
    let token = until("the job has its token", async || {
        let text = std::fs::read_to_string(&file).ok()?;
        text.strip_suffix('\n')?.parse().ok()
    });
    let client = fleet.client(token.await);
    let push = client.send(Method::PUT, "/api/xcom/key", |request| {
        let start = futures_util::stream::iter([std::io::Result::Ok("1")]);
        let unfinished = start.chain(futures_util::stream::pending());
        request.body(reqwest::Body::wrap_stream(unfinished))
    });
    let cancel = async {
        get(&client, "/api/xcom").await;
        act(&fleet, &job, "cancel").await;
    };
    let (push, ()) = tokio::join!(before_deadline(push), cancel);
    assert_eq!(refusal(push).detail, "this token's job has ended");
}
