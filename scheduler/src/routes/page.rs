//! The browser page's files, which the build has embedded.

use std::{io::Write, sync::OnceLock};

use axum::{
    Router,
    body::Bytes,
    http::{HeaderMap, HeaderName, StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};
use flate2::{Compression, write::GzEncoder};
use ring::digest::{SHA256, digest};

use super::app::App;

const FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/page.rs"));
/// Only the page's own files run, nothing is inline, and no text can be made into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

pub fn routes() -> Router<App> {
    FILES
        .iter()
        .enumerate()
        .fold(Router::new(), |router, (index, (name, _))| {
            let path = format!("/{}", name.trim_end_matches("index.html"));
            router.route(
                &path,
                get(async move |request: HeaderMap| serve(index, &request)),
            )
        })
}

fn serve(index: usize, request: &HeaderMap) -> Response {
    static PREPARED: [OnceLock<(String, Bytes)>; FILES.len()] =
        [const { OnceLock::new() }; FILES.len()];
    let (name, content) = FILES[index];
    let (tag, compressed) = PREPARED[index].get_or_init(|| {
        let mut gzip = GzEncoder::new(Vec::new(), Compression::best());
        let compressed = gzip
            .write_all(content)
            .and_then(|()| gzip.finish())
            .expect("writing to memory");
        (
            format!(
                "W/\"{}\"",
                hex::encode(&digest(&SHA256, content).as_ref()[..12])
            ),
            compressed.into(),
        )
    });
    let content_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/octet-stream",
    };
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::ETAG, tag),
        (header::CACHE_CONTROL, "no-cache"),
        (header::VARY, "accept-encoding"),
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::REFERRER_POLICY, "no-referrer"),
    ];
    let says = |name: HeaderName, word: &str| {
        request
            .get(name)
            .and_then(|it| it.to_str().ok())
            .is_some_and(|it| it.contains(word))
    };
    if says(header::IF_NONE_MATCH, tag) {
        (StatusCode::NOT_MODIFIED, headers).into_response()
    } else if says(header::ACCEPT_ENCODING, "gzip") {
        (
            headers,
            [(header::CONTENT_ENCODING, "gzip")],
            compressed.clone(),
        )
            .into_response()
    } else {
        (headers, content).into_response()
    }
}
