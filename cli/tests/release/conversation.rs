//! The requests of the released worker, command line and Python package get the replies that they got
//! from the released scheduler, for jobs of every type.

use std::collections::BTreeSet;

use paceline_harness::{Fleet, Postgres, repository::git};

use crate::{
    recording::{Body, exchanges},
    replay::Replay,
    replies::Times,
    support::{recorded, start_fleet},
};

const CONVERSATION: &str = "conversation.jsonl";

/// Replays the whole conversation against a new scheduler, and gives that scheduler.
pub async fn replay(postgres: Option<&Postgres>) -> Fleet {
    let fleet = start_fleet(tempfile::tempdir().unwrap(), postgres).await;
    let bundle = recorded("repo.bundle");
    let clone = ["clone", "--bare", bundle.to_str().unwrap(), "repo"];
    git(fleet.folder.path(), &clone);

    let mut replay = Replay::new(&fleet);
    let repository = fleet.path("repo");
    replay
        .placeholders
        .set("<repository>", repository.to_str().unwrap());
    for role in ["admin", "worker"] {
        let token = fleet.scheduler.token(role);
        replay
            .placeholders
            .set(&format!("<{role} token>"), token.expose());
    }
    replay.check_all(&exchanges(CONVERSATION), Times::New).await;
    fleet
}

#[tokio::test]
async fn released_programs_get_the_same_replies_on_sqlite() {
    replay(None).await;
}

#[tokio::test]
async fn released_programs_get_the_same_replies_on_postgres() {
    replay(Some(&Postgres::start().await)).await;
}

#[test]
fn the_recorded_worker_runs_every_released_task_type() {
    let mut task_types = BTreeSet::new();
    for exchange in exchanges(CONVERSATION) {
        if let Body::Json(chunk) = &exchange.reply
            && exchange.path.starts_with("/api/assign_chunk")
            && let Some(task_type) = chunk["task_type"].as_str()
        {
            task_types.insert(task_type.to_owned());
        }
    }
    let released = [
        "command",
        "complexity",
        "mandelbrot",
        "pi",
        "python",
        "walk",
    ];
    assert_eq!(Vec::from_iter(task_types), released);
}
