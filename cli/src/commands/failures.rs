//! Tells the user why the items of a job that has ended failed, and how to finish the job.

use paceline_client::{Client, Lines};
use paceline_protocol::JobStatus;

use crate::print::{self, FailureGroups};

/// For a job that its scheduler keeps.
pub async fn report(client: &Client, status: &JobStatus) {
    read_groups(client, status).await.print();
    print::how_to_finish(status, "");
}

/// Groups all of the job's failures. If they cannot be read, it groups those that the result lists.
pub async fn read_groups(client: &Client, status: &JobStatus) -> FailureGroups {
    let listed = FailureGroups::of_result(&status.result);
    if listed.is_complete() {
        return listed;
    }
    read_all(client, status).await.unwrap_or(listed)
}

async fn read_all(client: &Client, status: &JobStatus) -> anyhow::Result<FailureGroups> {
    let mut lines =
        Lines::new(client.download_output(&status.job.job_id, &[("format", "failures")]));
    let mut groups = FailureGroups::default();
    while let Some(line) = lines.next_line().await? {
        groups.add(&serde_json::from_slice(&line)?);
    }
    Ok(groups)
}
