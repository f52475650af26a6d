//! The browser page's files, which the build has embedded.

use std::{
    io::Write,
    sync::{Arc, OnceLock},
};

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

/// The name and the content of each file.
const FILES: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/page.rs"));
/// Only the page's own files run, nothing is inline, and no text can be made into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

pub fn routes() -> Router<App> {
    let mut router = Router::new();
    for &(name, content) in FILES {
        let file = Arc::new(File {
            name,
            content,
            prepared: OnceLock::new(),
        });
        let path = format!("/{}", name.trim_end_matches("index.html"));
        router = router.route(
            &path,
            get(async move |request: HeaderMap| file.serve(&request)),
        );
    }
    router
}

/// One of the page's files.
struct File {
    name: &'static str,
    content: &'static [u8],
    /// It is made when the file is first asked for, so that a scheduler starts quickly.
    prepared: OnceLock<Prepared>,
}

/// What is worked out from a file's content.
struct Prepared {
    etag: String,
    gzipped: Bytes,
}

impl File {
    fn serve(&self, request: &HeaderMap) -> Response {
        let prepared = self.prepared.get_or_init(|| prepare(self.content));
        let headers = [
            (header::CONTENT_TYPE, self.content_type()),
            (header::ETAG, &prepared.etag),
            (header::CACHE_CONTROL, "no-cache"),
            (header::VARY, "accept-encoding"),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::REFERRER_POLICY, "no-referrer"),
        ];
        if header_contains(request, header::IF_NONE_MATCH, &prepared.etag) {
            (StatusCode::NOT_MODIFIED, headers).into_response()
        } else if header_contains(request, header::ACCEPT_ENCODING, "gzip") {
            let encoding = [(header::CONTENT_ENCODING, "gzip")];
            (headers, encoding, prepared.gzipped.clone()).into_response()
        } else {
            (headers, self.content).into_response()
        }
    }

    fn content_type(&self) -> &'static str {
        match self.name.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "application/octet-stream",
        }
    }
}

fn prepare(content: &[u8]) -> Prepared {
    let hash = hex::encode(&digest(&SHA256, content).as_ref()[..12]);
    let mut gzip = GzEncoder::new(Vec::new(), Compression::best());
    gzip.write_all(content).expect("writing to memory");
    Prepared {
        etag: format!("W/\"{hash}\""),
        gzipped: gzip.finish().expect("writing to memory").into(),
    }
}

fn header_contains(request: &HeaderMap, name: HeaderName, text: &str) -> bool {
    let value = request.get(name).and_then(|value| value.to_str().ok());
    value.is_some_and(|value| value.contains(text))
}
