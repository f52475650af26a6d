//! What a new machine fetches. None of it is secret, so it needs no token, and a standby serves it too.

use std::{fs::File, io};

use axum::{
    Json,
    body::Body,
    extract::State,
    http::header,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use futures_util::stream;
use paceline_protocol::JoinInfo;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    extract::Path,
};
use crate::{
    join,
    refusal::{Refusal, Result},
};

const BLOCK_BYTES: usize = 256 << 10;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(get_join_info))
        .routes(routes!(get_join_script))
        .routes(routes!(get_worker_program))
}

/// Learn what a line that joins a machine must hold
#[utoipa::path(get, path = "/api/join", security(()), responses((status = 200, body = JoinInfo)))]
async fn get_join_info(State(app): State<App>) -> Json<JoinInfo> {
    Json(join::info(&app.leadership.installation, app.address))
}

/// Fetch the script that such a line runs
#[utoipa::path(get, path = "/api/join/script", security(()), responses((status = 200, content_type = "text/plain")))]
async fn get_join_script(State(app): State<App>) -> String {
    join::script(&app.leadership.installation)
}

/// Fetch the worker program for a platform, such as `linux-x86_64`
#[utoipa::path(
    get,
    path = "/api/join/programs/{platform}",
    security(()),
    responses((status = 200, content_type = "application/octet-stream"))
)]
async fn get_worker_program(
    State(app): State<App>,
    Path(platform): Path<String>,
) -> Result<Response> {
    let settings = &app.leadership.installation.settings;
    let mut programs = join::find_programs(settings.worker_programs.as_deref());
    let Some(program) = programs.remove(&platform) else {
        return Err(Refusal::not_found("worker program for", platform));
    };
    let file = File::open(program.path).map_err(Refusal::internal)?;
    // With a length, curl notices a program that is cut short.
    let length = file.metadata().map_err(Refusal::internal)?.len();
    let headers = [
        (header::CONTENT_TYPE, "application/octet-stream".into()),
        (header::CONTENT_LENGTH, length.to_string()),
    ];
    let blocks = stream::try_unfold(file, next_block);
    Ok((headers, Body::from_stream(blocks)).into_response())
}

/// No thread is held between two blocks, so slow readers cost little.
async fn next_block(mut file: File) -> io::Result<Option<(Bytes, File)>> {
    let read = move || {
        let mut block = vec![0; BLOCK_BYTES];
        let count = io::Read::read(&mut file, &mut block)?;
        block.truncate(count);
        Ok((count > 0).then(|| (block.into(), file)))
    };
    tokio::task::spawn_blocking(read).await?
}
