//! Keeps the worker's leases alive, and notices when it is time to go.

use std::time::Duration;

use paceline_protocol::Heartbeat;

use crate::session::Session;

const LONGEST_INTERVAL: Duration = Duration::from_secs(2);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(20);

/// Returns when the worker has been drained, or idle for `idle_exit`.
pub async fn keep_up(session: &Session, idle_exit: Option<Duration>) {
    tokio::select! {
        () = beat(session) => tracing::info!("leaving: the worker has been drained"),
        () = idle_for(session, idle_exit) => tracing::info!("leaving: there has been no work for --idle-exit"),
    }
}

async fn beat(session: &Session) {
    loop {
        let worker_id = session.worker_id();
        let interval = (session.lease() / 5).min(LONGEST_INTERVAL).as_secs_f64();
        let send = || async {
            let heartbeat = Heartbeat {
                worker_id: worker_id.clone(),
                chunk_ids: session.held(),
            };
            session.client.heartbeat(&heartbeat, interval).await
        };
        match session.persist(send).await {
            Ok(reply) if reply.drain && session.idle_time().is_some() => return,
            Ok(reply) => {
                session.stop(&reply.cancel);
                session.recall(&reply.recall);
            }
            Err(error) => session.recover(&worker_id, error).await,
        }
        tokio::time::sleep(SHORTEST_INTERVAL).await;
    }
}

async fn idle_for(session: &Session, limit: Option<Duration>) {
    let Some(limit) = limit else {
        return std::future::pending().await;
    };
    loop {
        match session.idle_time() {
            Some(idle) if idle >= limit => return,
            idle => {
                tokio::time::sleep((limit - idle.unwrap_or_default()).max(SHORTEST_INTERVAL)).await
            }
        }
    }
}
