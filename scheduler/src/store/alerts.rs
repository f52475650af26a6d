//! The latest alerts.

use paceline_protocol::Alert;

use super::{
    change::{Change, change, row_change},
    error::Result,
    handle::Store,
    row_statement::Table,
    value::Json,
};

const ALERTS: Table = Table {
    name: "alerts",
    key: &["alert_id"],
};

pub struct AlertRow {
    pub alert: Alert,
    /// Whether the webhook has yet to get it.
    pub is_unsent: bool,
}

impl Store {
    /// Oldest first.
    pub fn alerts(&self) -> Result<Vec<AlertRow>> {
        self.all("SELECT * FROM alerts ORDER BY alert_id", &[], |row| {
            Ok(AlertRow {
                alert: row.get_json("alert")?,
                is_unsent: row.get("unsent")?,
            })
        })
    }
}

pub fn insert(row: &AlertRow) -> Change {
    row_change!(Insert, ALERTS, {
        alert_id: row.alert.alert_id,
        owner: row.alert.user.as_ref(),
        unsent: row.is_unsent,
        alert: Json(&row.alert),
    })
}

pub fn mark_sent(alert_id: u64) -> Change {
    change!("UPDATE alerts SET unsent = 0 WHERE alert_id = ?1", alert_id)
}

pub fn delete(alert_id: u64) -> Change {
    row_change!(Delete, ALERTS, { alert_id: alert_id })
}
