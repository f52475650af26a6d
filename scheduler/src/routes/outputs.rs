//! A job's product.

use std::io::Write;

use axum::{
    extract::State,
    http::{HeaderMap, HeaderValue, header},
    response::Response,
};
use paceline_protocol::{Code, JOB_ENDED_HEADER, JobId};
use paceline_workload::Error;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    auth::User,
    extract::{OpenQuery, Path},
    sink::Sink,
    streaming::{Reader, stream},
};
use crate::{
    refusal::{Refusal, Result},
    state::{JobHost, Term, open_plan},
    store::jobs::JobRow,
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(job_output))
}

/// Stream a job's product, or as much of it as there is
///
/// Each task type has its own formats, and may take further parameters.
#[utoipa::path(get, path = "/api/jobs/{job_id}/output",
    params(("format" = Option<String>, Query, description = "Such as `png`, `csv`, `jsonl`, `xlsx`, `stdout`, `files` or `tar`"),
        ("end_marker" = Option<String>, Query, description = "Text to send after the last byte, only if the output is complete")),
    responses((status = 200, content_type = "*/*")))]
async fn job_output(
    user: User,
    State(app): State<App>,
    Path(job_id): Path<JobId>,
    OpenQuery(mut query): OpenQuery<paceline_workload::Query>,
    headers: HeaderMap,
    reader: Reader,
) -> Result<Response> {
    let Some(permit) = app.streams.outputs.try_acquire(user.caller.name.clone()) else {
        let detail = "you are reading too many outputs at once";
        return Err(Refusal::new(Code::TooManyRequests, detail));
    };
    let end_marker = query.remove("end_marker").unwrap_or_default();
    let must_have_ended = headers.contains_key(JOB_ENDED_HEADER);
    stream(&user.term, reader, permit, move |term, sink| {
        let job = user.caller.job(&term.store, &job_id)?;
        if job.progress.status.has_ended() {
            let yes = HeaderValue::from_static("true");
            sink.headers.insert(JOB_ENDED_HEADER, yes);
        } else if must_have_ended {
            return Err(Refusal::conflict(format!(
                "job {job_id} is running again, after a retry or a restore; wait for it and read its output again"
            )));
        }
        write_output(term, &job, &query, sink)?;
        let marked = sink.write_all(end_marker.as_bytes());
        Ok(marked.map_err(Error::Io)?)
    })
    .await
}

fn write_output(
    term: &Term,
    job: &JobRow,
    query: &paceline_workload::Query,
    sink: &mut Sink,
) -> Result<()> {
    // The host starts to watch the job before the tally is read, so that no commit falls between the two unseen.
    let mut host = JobHost::new(term, job);
    host.reader_gone = sink.reader_gone.clone();
    let Some((_, data)) = term.store.whole_job(job.key)? else {
        return Err(Refusal::not_found("job", &job.job_id));
    };
    let plan = open_plan(&job.task_type, &data.plan)?;
    let tally = plan.tally(data.tally.as_deref()).map_err(Error::from)?;
    let output = plan.output(&tally, query)?;

    let content_type = HeaderValue::from_static(output.content_type);
    sink.headers.insert(header::CONTENT_TYPE, content_type);
    let disposition = format!(
        "attachment; filename=\"{}.{}\"",
        job.job_id, output.extension
    );
    let disposition = disposition.try_into().map_err(Refusal::internal)?;
    sink.headers
        .insert(header::CONTENT_DISPOSITION, disposition);
    Ok((output.write)(&host, sink)?)
}
