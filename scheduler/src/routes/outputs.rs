//! A job's product.

use axum::{
    extract::State,
    http::{HeaderValue, header},
    response::Response,
};
use paceline_protocol::{Code, JobId};
use paceline_workload::Error;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    auth::User,
    extract::{OpenQuery, Path},
    streaming::{Sink, stream},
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
    params(("format" = Option<String>, Query, description = "Such as `png`, `csv`, `jsonl`, `xlsx`, `stdout` or `tar`")),
    responses((status = 200, content_type = "*/*")))]
async fn job_output(
    user: User,
    State(app): State<App>,
    Path(job_id): Path<JobId>,
    OpenQuery(query): OpenQuery<paceline_workload::Query>,
) -> Result<Response> {
    let Some(permit) = app.streams.outputs.try_acquire(user.caller.name.clone()) else {
        let detail = "too many outputs are being read at once";
        return Err(Refusal::new(Code::TooManyRequests, detail));
    };
    stream(&user.term, permit, move |term, sink| {
        let job = user.caller.job(&term.store, &job_id)?;
        write_output(term, &job, &query, sink)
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
