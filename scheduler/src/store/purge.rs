//! Empties the trash a little at a time, so that no commit takes long.

use super::{
    change::{Change, change},
    error::Result,
    handle::Store,
    records, trash, uploads,
    value::args,
};

/// One step removes about this much.
const STEP_ROWS: u64 = 1000;
const STEP_BYTES: u64 = 8 << 20;
const STEP_HOLDERS: u64 = 100;

/// A table of small rows that belong to a job.
struct JobTable {
    name: &'static str,
    /// The column that holds the job's serial.
    job: &'static str,
    /// The other column of the primary key.
    key: &'static str,
}

const JOB_TABLES: [JobTable; 3] = [
    JobTable {
        name: "chunks",
        job: "job",
        key: "number",
    },
    JobTable {
        name: "spans",
        job: "job",
        key: "stop",
    },
    JobTable {
        name: "edges",
        job: "parent",
        key: "child",
    },
];

impl Store {
    /// The next small step of emptying the trash. It has no changes when the trash is empty.
    pub fn trash_step(&self) -> Result<Vec<Change>> {
        let mut step = Step::default();
        for holder in self.holders_in_trash(STEP_HOLDERS)? {
            step.purge_records(self, holder)?;
            for table in &JOB_TABLES {
                if !step.is_full() {
                    step.purge_rows(self, table, holder)?;
                }
            }
            if step.is_full() {
                break;
            }
            step.changes.push(uploads::release_all(holder));
            step.changes.push(trash::remove(holder));
        }
        Ok(step.changes)
    }
}

#[derive(Default)]
struct Step {
    changes: Vec<Change>,
    /// How many rows the changes remove.
    rows: u64,
    /// How many bytes of records the changes remove.
    bytes: u64,
}

impl Step {
    fn is_full(&self) -> bool {
        self.rows >= STEP_ROWS || self.bytes >= STEP_BYTES
    }

    /// Removes all of a holder's records, or enough to fill the step.
    fn purge_records(&mut self, store: &Store, holder: u64) -> Result<()> {
        let sql =
            "SELECT stream, stop, length(data) AS bytes FROM records WHERE holder = ?1 LIMIT ?2";
        store.each(sql, &args![holder, STEP_ROWS], |row| {
            if !self.is_full() {
                let delete = records::delete(holder, row.get("stream")?, row.get("stop")?);
                self.changes.push(delete);
                self.rows += 1;
                self.bytes += row.get::<u64>("bytes")?;
            }
            Ok(())
        })
    }

    /// Removes all of a job's rows from a table, or enough to fill the step.
    fn purge_rows(&mut self, store: &Store, table: &JobTable, holder: u64) -> Result<()> {
        let JobTable { name, job, key } = table;
        let select = format!("SELECT {key} FROM {name} WHERE {job} = ?1 ORDER BY {key} LIMIT ?2");
        let keys: Vec<u64> = store.all(&select, &args![holder, STEP_ROWS], |row| row.get(key))?;
        if let Some(&last) = keys.last() {
            let delete = format!("DELETE FROM {name} WHERE {job} = ?1 AND {key} <= ?2");
            self.changes.push(change!(delete, holder, last));
            self.rows += keys.len() as u64;
        }
        Ok(())
    }
}
