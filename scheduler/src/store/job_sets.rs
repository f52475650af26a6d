//! Reads about many jobs at once. A query for each job of a large pipeline would take minutes.

use std::collections::BTreeMap;

use paceline_engine::JobKey;
use paceline_protocol::JobId;

use super::{
    error::Result,
    handle::Store,
    jobs::{self, COLUMNS, JobData, JobRow},
    row::Row,
    row_statement::placeholders,
    value::Sql,
};

/// A list in a query has one of these lengths, so that few statements need to be prepared.
const LIST_LENGTHS: [usize; 5] = [1, 16, 48, 128, LONGEST_LIST];
const LONGEST_LIST: usize = 512;

/// A job is small if its plan, and its result with its tally, have at most this many bytes.
const SMALL_PLAN_BYTES: usize = 32 << 10;
const SMALL_RESULT_BYTES: usize = 8 << 10;

/// A job that has not ended, and one of its parents.
pub struct Dependant {
    pub key: JobKey,
    pub job_id: JobId,
    pub parent: JobKey,
}

impl Store {
    /// Those of the jobs that exist.
    pub fn jobs_by_key(&self, keys: &[JobKey]) -> Result<BTreeMap<JobKey, JobRow>> {
        let sql = format!("SELECT {COLUMNS} FROM jobs WHERE serial IN (LIST)");
        let rows = self.all_in_list(&sql, keys, jobs::read)?;
        Ok(rows.into_iter().map(|row| (row.key, row)).collect())
    }

    /// Those of the jobs that exist, in any order.
    pub fn jobs_by_id(&self, ids: &[JobId]) -> Result<Vec<JobRow>> {
        let sql = format!("SELECT {COLUMNS} FROM jobs WHERE job_id IN (LIST)");
        self.all_in_list(&sql, ids, jobs::read)
    }

    /// Those of the jobs that have finished and are small, in any order.
    pub fn small_finished_jobs(&self, ids: &[JobId]) -> Result<Vec<(JobRow, JobData)>> {
        // Inside a `CASE`, the status cannot lead either database to the index of all finished jobs.
        let sql = format!(
            "SELECT {COLUMNS}, plan, tally, result FROM jobs WHERE job_id IN (LIST)
             AND CASE WHEN status = 'finished' THEN octet_length(plan) <= {SMALL_PLAN_BYTES}
                 AND octet_length(result) + COALESCE(octet_length(tally), 0) <= {SMALL_RESULT_BYTES} END"
        );
        self.all_in_list(&sql, ids, jobs::read_whole)
    }

    /// The jobs that depend on any of these and have not ended.
    pub fn live_dependants(&self, parents: &[JobKey]) -> Result<Vec<Dependant>> {
        // The subquery makes both databases look each child up by its key, whatever their statistics say.
        let sql = "SELECT parent, child, (SELECT job_id FROM jobs WHERE serial = child AND finished_at IS NULL) AS job_id
                   FROM edges WHERE parent IN (LIST)";
        let dependants = self.all_in_list(sql, parents, |row| {
            let key = row.get("child")?;
            let parent = row.get("parent")?;
            let job_id: Option<JobId> = row.get("job_id")?;
            Ok(job_id.map(|job_id| Dependant {
                key,
                job_id,
                parent,
            }))
        })?;
        Ok(dependants.into_iter().flatten().collect())
    }

    /// The jobs that ended because one of these did, directly or not. Each has the parent that ended it.
    pub fn jobs_ended_by(&self, ancestors: &[JobKey]) -> Result<BTreeMap<JobKey, JobKey>> {
        let sql = "WITH RECURSIVE ended (job, cause) AS (
                       SELECT serial, serial FROM jobs WHERE serial IN (LIST)
                       UNION
                       SELECT child, parent FROM ended CROSS JOIN edges
                       WHERE parent = job AND parent = (SELECT ended_by FROM jobs WHERE serial = child))
                   SELECT job, cause FROM ended WHERE job <> cause";
        let mut ended = BTreeMap::new();
        for some in ancestors.chunks(LONGEST_LIST) {
            // The descendants of a job that has been found have been found with it.
            let mut unseen = some.to_vec();
            unseen.retain(|key| !ended.contains_key(key));
            let read = |row: &Row| Ok((row.get("job")?, row.get("cause")?));
            ended.extend(self.all_in_list::<_, (JobKey, JobKey)>(sql, &unseen, read)?);
        }
        Ok(ended)
    }

    /// Runs a query for all the values, with some of them at a time in place of the word `LIST`.
    fn all_in_list<V: Clone + Into<Sql>, T>(
        &self,
        sql: &str,
        values: &[V],
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut rows = Vec::new();
        for some in values.chunks(LONGEST_LIST) {
            let length = LIST_LENGTHS
                .into_iter()
                .find(|&length| length >= some.len());
            let mut args: Vec<Sql> = some.iter().cloned().map(Into::into).collect();
            args.resize(length.unwrap_or(LONGEST_LIST), Sql::Null);
            let sql = sql.replace("LIST", &placeholders(args.len()));
            rows.extend(self.all(&sql, &args, &read)?);
        }
        Ok(rows)
    }
}
