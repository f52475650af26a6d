//! XCom values: the small values that jobs leave for each other under a key.

use paceline_protocol::{Time, UserName, XcomInfo};

use super::{
    change::{Change, change, row_change},
    error::Result,
    handle::Store,
    row::Row,
    row_statement::Table,
    value::args,
};

pub const DEFAULT_NAMESPACE: &str = "default";

const XCOM: Table = Table {
    name: "xcom",
    key: &["owner", "namespace", "name"],
};

/// Where a value is kept.
pub struct Place {
    pub owner: UserName,
    pub namespace: String,
    pub key: String,
}

impl Store {
    pub fn xcom(&self, place: &Place) -> Result<Option<String>> {
        let sql = "SELECT value FROM xcom WHERE owner = ?1 AND namespace = ?2 AND name = ?3
                   AND (expires_at IS NULL OR expires_at > ?4)";
        let args = args![
            &place.owner,
            place.namespace.as_str(),
            place.key.as_str(),
            Time::now()
        ];
        self.one(sql, &args, |row| row.get("value"))
    }

    /// A page of the keys in a namespace, starting after the key of `after`.
    pub fn xcom_keys(&self, after: &Place, limit: usize) -> Result<Vec<XcomInfo>> {
        let sql = "SELECT namespace, name, bytes, expires_at FROM xcom
                   WHERE owner = ?1 AND namespace = ?2 AND name > ?3 AND (expires_at IS NULL OR expires_at > ?4)
                   ORDER BY name LIMIT ?5";
        let args = args![
            &after.owner,
            after.namespace.as_str(),
            after.key.as_str(),
            Time::now(),
            limit as u64
        ];
        self.all(sql, &args, read_info)
    }

    pub fn count_xcom(&self, owner: &UserName) -> Result<u64> {
        let sql = "SELECT count(*) AS entries FROM xcom WHERE owner = ?1";
        let count = self.one(sql, &args![owner], |row| row.get("entries"))?;
        Ok(count.unwrap_or(0))
    }

    /// Gives the changes that remove some of the values whose time is up.
    pub fn expire_xcom(&self, now: Time, limit: u64) -> Result<Vec<Change>> {
        let sql = "SELECT owner, namespace, name FROM xcom WHERE expires_at <= ?1 LIMIT ?2";
        self.all(sql, &args![now, limit], |row| {
            Ok(delete_if_expired(read_place(row)?, now))
        })
    }
}

fn read_info(row: &Row) -> Result<XcomInfo> {
    Ok(XcomInfo {
        namespace: row.get("namespace")?,
        key: row.get("name")?,
        bytes: row.get("bytes")?,
        expires_at: row.get("expires_at")?,
    })
}

fn read_place(row: &Row) -> Result<Place> {
    Ok(Place {
        owner: row.get("owner")?,
        namespace: row.get("namespace")?,
        key: row.get("name")?,
    })
}

pub fn put(place: Place, value: String, expires_at: Option<Time>) -> Change {
    row_change!(Upsert, XCOM, {
        owner: place.owner,
        namespace: place.namespace,
        name: place.key,
        bytes: value.len() as u64,
        expires_at: expires_at,
        value: value,
    })
}

pub fn delete(place: Place) -> Change {
    row_change!(Delete, XCOM, {
        owner: place.owner,
        namespace: place.namespace,
        name: place.key,
    })
}

/// The time is checked again, because the value may be replaced before this change is committed.
fn delete_if_expired(place: Place, now: Time) -> Change {
    change!(
        "DELETE FROM xcom WHERE owner = ?1 AND namespace = ?2 AND name = ?3 AND expires_at <= ?4",
        place.owner,
        place.namespace,
        place.key,
        now
    )
}
