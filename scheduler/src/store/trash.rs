//! The list of deleted jobs and uploads whose rows in other tables have yet to be purged.
//!
//! A holder is the serial of such a job or upload.

use super::{
    change::{Change, change, row_change},
    error::Result,
    handle::Store,
    row_statement::Table,
    value::args,
};

const TRASH: Table = Table {
    name: "trash",
    key: &["holder"],
};

impl Store {
    pub(super) fn holders_in_trash(&self, limit: u64) -> Result<Vec<u64>> {
        let sql = "SELECT holder FROM trash LIMIT ?1";
        self.all(sql, &args![limit], |row| row.get("holder"))
    }
}

pub fn add(holder: u64) -> Change {
    row_change!(InsertIfAbsent, TRASH, { holder: holder })
}

pub(super) fn remove(holder: u64) -> Change {
    change!("DELETE FROM trash WHERE holder = ?1", holder)
}
