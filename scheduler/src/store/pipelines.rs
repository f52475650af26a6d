//! Pipelines. Their status is that of their jobs.

use std::collections::BTreeMap;

use paceline_protocol::{PipelineId, ScheduleId, Status, Time, UserName};

use super::{
    change::{Change, change},
    error::Result,
    handle::Store,
    row::Row,
    select::Select,
    value::args,
};

pub struct PipelineRow {
    pub serial: u64,
    pub pipeline_id: PipelineId,
    pub owner: UserName,
    pub name: Option<String>,
    pub schedule_id: Option<ScheduleId>,
    pub created_at: Time,
    pub body_sha256: String,
}

fn read(row: &Row) -> Result<PipelineRow> {
    Ok(PipelineRow {
        serial: row.get("serial")?,
        pipeline_id: row.get("pipeline_id")?,
        owner: row.get("owner")?,
        name: row.get("name")?,
        schedule_id: row.get("schedule_id")?,
        created_at: row.get("created_at")?,
        body_sha256: row.get("body_sha256")?,
    })
}

impl Store {
    pub fn pipeline(&self, id: &PipelineId) -> Result<Option<PipelineRow>> {
        let sql = "SELECT * FROM pipelines WHERE pipeline_id = ?1";
        self.one(sql, &args![id], read)
    }

    /// A page of pipelines, newest first. `before` is a serial.
    pub fn pipelines(
        &self,
        owner: Option<UserName>,
        before: Option<u64>,
        limit: usize,
    ) -> Result<Vec<PipelineRow>> {
        Select::new("*", "pipelines")
            .filter("owner =", owner)
            .filter("serial <", before)
            .page(self, "serial DESC", limit, read)
    }

    /// How many of a pipeline's jobs have each status.
    pub fn pipeline_counts(&self, id: &PipelineId) -> Result<BTreeMap<Status, u64>> {
        let sql =
            "SELECT status, count(*) AS jobs FROM jobs WHERE pipeline_id = ?1 GROUP BY status";
        let mut counts = BTreeMap::new();
        self.each(sql, &args![id], |row| {
            counts.insert(row.get("status")?, row.get("jobs")?);
            Ok(())
        })?;
        Ok(counts)
    }
}

pub fn insert(pipeline: &PipelineRow) -> Change {
    change!(
        "INSERT INTO pipelines (serial, pipeline_id, owner, name, schedule_id, created_at, body_sha256)
         VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)",
        pipeline.serial,
        &pipeline.pipeline_id,
        &pipeline.owner,
        pipeline.name.as_deref(),
        pipeline.schedule_id.as_ref(),
        pipeline.created_at,
        pipeline.body_sha256.as_str(),
    )
}

/// A pipeline, and the XCom values in its namespace, go with the last of its jobs.
pub fn delete_if_empty(id: &PipelineId, owner: &UserName) -> [Change; 2] {
    let is_empty = "NOT EXISTS (SELECT 1 FROM jobs WHERE pipeline_id = ?1)";
    [
        change!(
            format!("DELETE FROM pipelines WHERE pipeline_id = ?1 AND {is_empty}"),
            id
        ),
        change!(
            format!("DELETE FROM xcom WHERE namespace = ?1 AND owner = ?2 AND {is_empty}"),
            id,
            owner
        ),
    ]
}
