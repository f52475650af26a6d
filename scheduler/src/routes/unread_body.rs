//! Reads what a route has left of a small request's body, so that its connection can be used again.
//!
//! In HTTP/1, a reply that comes before the whole body closes the connection, and does not say so. A client that
//! sends its headers and its body separately would then now and then see a broken connection, and not the reply.

use std::{sync::Arc, time::Duration};

use axum::{
    body::{Body, HttpBody},
    extract::Request,
    http::Version,
    middleware::Next,
    response::Response,
};
use futures_util::{StreamExt, stream};
use tokio::sync::Mutex;

const SMALL_BYTES: u64 = 64 << 10;
const LONGEST_WAIT: Duration = Duration::from_secs(1);

pub async fn drain(request: Request, next: Next) -> Response {
    let bytes = request.body().size_hint().exact();
    let is_small = bytes.is_some_and(|bytes| (1..=SMALL_BYTES).contains(&bytes));
    if request.version() > Version::HTTP_11 || !is_small {
        return next.run(request).await;
    }
    let (parts, body) = request.into_parts();
    let frames = Arc::new(Mutex::new(body.into_data_stream().fuse()));
    let lent = stream::unfold(frames.clone(), async |frames| {
        let frame = frames.lock().await.next().await?;
        Some((frame, frames))
    });
    let response = next
        .run(Request::from_parts(parts, Body::from_stream(lent)))
        .await;
    let rest = async {
        let mut frames = frames.lock().await;
        while let Some(Ok(_)) = frames.next().await {}
    };
    let _ = tokio::time::timeout(LONGEST_WAIT, rest).await;
    response
}
