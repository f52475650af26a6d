//! Pipelines. Their status is that of their jobs.

use std::collections::BTreeMap;

use paceline_protocol::{PipelineId, ScheduleId, Status, Time, UserName};

use super::{Change, Conditions, Result, Row, Store, args, change};

pub struct PipelineRow {
    pub serial: u64,
    pub pipeline_id: PipelineId,
    pub owner: UserName,
    pub name: Option<String>,
    pub schedule_id: Option<ScheduleId>,
    pub created_at: Time,
    pub body_sha256: String,
}

fn read(row: &mut Row) -> Result<PipelineRow> {
    Ok(PipelineRow {
        serial: row.take()?,
        pipeline_id: row.take()?,
        owner: row.take()?,
        name: row.take()?,
        schedule_id: row.take()?,
        created_at: row.take()?,
        body_sha256: row.take()?,
    })
}

impl Store {
    pub fn pipeline(&self, id: &PipelineId) -> Result<Option<PipelineRow>> {
        self.one(
            "SELECT * FROM pipelines WHERE pipeline_id = ?1",
            &args![id],
            read,
        )
    }

    /// Newest first.
    pub fn pipelines(
        &self,
        owner: Option<UserName>,
        before: Option<u64>,
        limit: usize,
    ) -> Result<Vec<PipelineRow>> {
        let conditions = Conditions::default()
            .and("owner =", owner)
            .and("serial <", before);
        conditions.select(
            self,
            ("SELECT * FROM pipelines", "serial DESC"),
            limit,
            read,
        )
    }

    pub fn pipeline_counts(&self, id: &PipelineId) -> Result<BTreeMap<Status, u64>> {
        let sql = "SELECT status, count(*) FROM jobs WHERE pipeline_id = ?1 GROUP BY status";
        Ok(self
            .all(sql, &args![id], |row| Ok((row.take()?, row.take()?)))?
            .into_iter()
            .collect())
    }
}

pub fn insert(pipeline: &PipelineRow) -> Change {
    change!(
        "INSERT INTO pipelines VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)",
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
