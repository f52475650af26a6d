//! Finds the job that a user means by `last`, or by the start or the end of its id.

use paceline_client::Client;
use paceline_program::misuse;
use paceline_protocol::{Code, JobId, JobSummary};

const LAST: &str = "last";
/// How many of the jobs that fit an ambiguous part are named.
const NAMED_MATCHES: usize = 5;

/// The id of the job that is meant. If there is none, it is `given`, so that the scheduler can say so.
pub async fn resolve(client: &Client, given: &JobId) -> anyhow::Result<JobId> {
    match client.job_status(given, 0.0).await {
        Err(error) if error.code() == Some(Code::NotFound) => {}
        whole_id => return Ok(whole_id?.job.job_id),
    }
    Ok(complete(client, given)
        .await?
        .unwrap_or_else(|| given.clone()))
}

/// The one job that fits something which is no job's whole id.
pub async fn complete(client: &Client, given: &JobId) -> anyhow::Result<Option<JobId>> {
    let (query, limit) = match given.as_str() {
        LAST => ("mine=true".into(), 1),
        part => (format!("id_part={part}"), NAMED_MATCHES + 1),
    };
    let jobs: Vec<JobSummary> = match client.list(&format!("/api/jobs?{query}"), limit).await {
        // An older scheduler knows neither filter.
        Err(error) if error.code() == Some(Code::InvalidInput) => return Ok(None),
        listed => listed?,
    };
    let mut ids: Vec<_> = jobs.into_iter().map(|job| job.job_id).collect();
    if ids.len() <= 1 {
        return Ok(ids.pop());
    }
    let named: Vec<_> = ids.iter().take(NAMED_MATCHES).map(JobId::as_str).collect();
    let more = if ids.len() > NAMED_MATCHES {
        " and more"
    } else {
        ""
    };
    Err(misuse(format!(
        "{given} is ambiguous: it could be {}{more}; give more of the id",
        named.join(", ")
    )))
}

/// Puts whole ids in the fields of a job's body that name other jobs.
pub async fn resolve_fields(client: &Client, job: &mut serde_json::Value) -> anyhow::Result<()> {
    for field in ["depends_on", "items_from", "like", "reuse"] {
        let named = match job.get_mut(field) {
            Some(serde_json::Value::Array(list)) => list.as_mut_slice(),
            Some(one) => std::slice::from_mut(one),
            None => continue,
        };
        for value in named {
            if let Some(given) = value.as_str().and_then(|text| text.parse().ok()) {
                *value = resolve(client, &given).await?.as_str().into();
            }
        }
    }
    Ok(())
}
