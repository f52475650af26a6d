//! What a job's items print, while they run.

use std::ops::Range;

use axum::{
    extract::State,
    http::{HeaderValue, header},
    response::Response,
};
use paceline_protocol::{Code, Invalid, JobId, Outcome};
use paceline_workload::WHOLE_STREAM;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    auth::User,
    extract::{Path, Query},
    streaming::{Reader, stream},
};
use crate::{
    job_log::{LogFormat, LogQuery, write_log},
    refusal::{Refusal, Result},
    state::JobHost,
};

/// With `running`, the chunks beyond this many are left out.
const MAX_RUNNING_CHUNKS: usize = 100_000;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(job_logs))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct LogOptions {
    /// Go on until the job ends.
    follow: Option<bool>,
    #[param(inline)]
    format: Option<LogFormat>,
    /// Give only what the chunks that run now have printed.
    running: Option<bool>,
    /// Leave out this many records at the start. A python job's results give their number as `log_records`.
    start: Option<u64>,
    /// Leave out the records from this position on.
    end: Option<u64>,
}

impl LogOptions {
    /// The positions of the records that are asked for.
    fn records(&self) -> Result<Range<u64>, Invalid> {
        if self.follow == Some(true) && self.start.or(self.end).is_some() {
            return Err(Invalid::field(
                "follow",
                "cannot be used with `start` or `end`",
            ));
        }
        let start = self.start.unwrap_or(0);
        let end = self.end.unwrap_or(u64::MAX);
        if end < start {
            let cause = format!("must be at least `start`, which is {start}, not {end}");
            return Err(Invalid::field("end", cause));
        }
        Ok(start.min(WHOLE_STREAM.end)..end.min(WHOLE_STREAM.end))
    }
}

/// Stream what the items of a command or python job have printed, in the order of its arrival
#[utoipa::path(get, path = "/api/jobs/{job_id}/logs", params(LogOptions), responses((status = 200, content_type = "*/*")))]
async fn job_logs(
    user: User,
    State(app): State<App>,
    Path(job_id): Path<JobId>,
    Query(options): Query<LogOptions>,
    reader: Reader,
) -> Result<Response> {
    let records = options.records()?;
    let Some(permit) = app.streams.outputs.try_acquire(user.caller.name.clone()) else {
        let detail = "you are reading too many outputs and logs at once";
        return Err(Refusal::new(Code::TooManyRequests, detail));
    };
    stream(&user.term, reader, permit, move |term, sink| {
        let job = user.caller.job(&term.store, &job_id)?;
        let mut host = JobHost::new(term, &job);
        host.reader_gone = sink.reader_gone.clone();
        let mut query = LogQuery {
            follow: options.follow.unwrap_or(false),
            format: options.format.unwrap_or_default(),
            records,
            chunks: None,
        };
        if options.running == Some(true) {
            let running = Some(Outcome::Running);
            let chunks = term
                .store
                .chunks(job.key, 0, running, false, MAX_RUNNING_CHUNKS)?;
            query.chunks = Some(chunks.into_iter().map(|chunk| chunk.chunk_id).collect());
        }
        let content_type = HeaderValue::from_static(match query.format {
            LogFormat::Text => "text/plain; charset=utf-8",
            LogFormat::Jsonl => "application/x-ndjson",
        });
        sink.headers.insert(header::CONTENT_TYPE, content_type);
        Ok(write_log(&host, &query, sink)?)
    })
    .await
}
