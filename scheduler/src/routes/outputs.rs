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
    App, Routes,
    auth::User,
    extract::{OpenQuery, Path},
    streaming::stream,
};
use crate::{
    refusal::{Refusal, Result},
    term::{JobHost, open_plan},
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
    let busy = || {
        Refusal::new(
            Code::TooManyRequests,
            "too many outputs are being read at once",
        )
    };
    let permit = app
        .streams
        .outputs
        .try_take(user.caller.0.clone())
        .ok_or_else(busy)?;
    stream(&user.term, permit, move |term, sink| {
        let job = user.caller.job(&term.store, &job_id)?;
        // The watch comes before the tally, so that no commit falls between the two unseen.
        let mut host = JobHost::new(term, &job);
        host.reader_gone = sink.reader_gone.clone();
        let (_, data) = term
            .store
            .whole_job(job.key)?
            .ok_or_else(|| Refusal::not_found("job", &job_id))?;
        let plan = open_plan(&job.task_type, &data.plan)?;
        let tally = plan.tally(data.tally.as_deref()).map_err(Error::from)?;
        let output = plan.output(&tally, &query)?;
        let name = format!("attachment; filename=\"{job_id}.{}\"", output.extension);
        sink.headers.insert(
            header::CONTENT_TYPE,
            HeaderValue::from_static(output.content_type),
        );
        sink.headers.insert(
            header::CONTENT_DISPOSITION,
            name.try_into().map_err(Refusal::internal)?,
        );
        Ok((output.write)(&host, sink)?)
    })
    .await
}
