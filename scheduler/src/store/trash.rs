//! Clearing away the bulk of deleted jobs and uploads, a little at a time.

use super::{Change, Result, Row, Store, args, change};

/// One step removes about this much.
const STEP_ROWS: u64 = 1000;
const STEP_BYTES: u64 = 8 << 20;
const STEP_HOLDERS: u64 = 100;

pub fn add(holder: u64) -> Change {
    change!(
        "INSERT INTO trash VALUES (?1) ON CONFLICT DO NOTHING",
        holder
    )
}

impl Store {
    /// The next small step of emptying the trash; nothing when it is empty.
    pub fn trash_step(&self) -> Result<Vec<Change>> {
        let (mut changes, mut rows, mut bytes) = (Vec::new(), 0, 0);
        for holder in self.all(
            "SELECT holder FROM trash LIMIT ?1",
            &args![STEP_HOLDERS],
            Row::take::<u64>,
        )? {
            let sql = "SELECT stream, stop, length(data) FROM records WHERE holder = ?1 LIMIT ?2";
            let read = |row: &mut Row| {
                Ok((
                    row.take::<String>()?,
                    row.take::<u64>()?,
                    row.take::<u64>()?,
                ))
            };
            for (stream, stop, size) in self.all(sql, &args![holder, STEP_ROWS], read)? {
                let sql = "DELETE FROM records WHERE holder = ?1 AND stream = ?2 AND stop = ?3";
                changes.push(change!(sql, holder, stream, stop));
                (rows, bytes) = (rows + 1, bytes + size);
                if rows >= STEP_ROWS || bytes >= STEP_BYTES {
                    return Ok(changes);
                }
            }
            for (table, holder_column, key) in [
                ("chunks", "job", "number"),
                ("spans", "job", "stop"),
                ("edges", "parent", "child"),
            ] {
                let of_holder = format!("FROM {table} WHERE {holder_column} = ?1");
                let sql = format!("SELECT {key} {of_holder} ORDER BY {key} LIMIT ?2");
                let keys = self.all(&sql, &args![holder, STEP_ROWS], Row::take::<u64>)?;
                let Some(&last) = keys.last() else { continue };
                changes.push(change!(
                    format!("DELETE {of_holder} AND {key} <= ?2"),
                    holder,
                    last
                ));
                rows += keys.len() as u64;
                if rows >= STEP_ROWS {
                    return Ok(changes);
                }
            }
            changes.push(super::records::release_uploads(holder));
            changes.push(change!("DELETE FROM trash WHERE holder = ?1", holder));
        }
        Ok(changes)
    }
}
