//! XCom values.

use paceline_protocol::{Time, UserName, XcomInfo};

use super::{Change, Result, Row, Store, args, change};

pub const DEFAULT_NAMESPACE: &str = "default";

/// Where a value is kept.
pub struct Place {
    pub owner: UserName,
    pub namespace: String,
    pub key: String,
}

impl Store {
    pub fn xcom(
        &self,
        Place {
            owner,
            namespace,
            key,
        }: &Place,
    ) -> Result<Option<String>> {
        let sql = "SELECT value FROM xcom WHERE owner = ?1 AND namespace = ?2 AND name = ?3 \
                   AND (expires_at IS NULL OR expires_at > ?4)";
        self.one(
            sql,
            &args![owner, namespace.as_str(), key.as_str(), Time::now()],
            Row::take,
        )
    }

    /// The keys of a namespace that sort after this one's.
    pub fn xcom_keys(
        &self,
        Place {
            owner,
            namespace,
            key,
        }: &Place,
        limit: usize,
    ) -> Result<Vec<XcomInfo>> {
        let sql = "SELECT namespace, name, bytes, expires_at FROM xcom WHERE owner = ?1 AND namespace = ?2 \
                   AND name > ?3 AND (expires_at IS NULL OR expires_at > ?4) ORDER BY name LIMIT ?5";
        self.all(
            sql,
            &args![
                owner,
                namespace.as_str(),
                key.as_str(),
                Time::now(),
                limit as u64
            ],
            |row| {
                Ok(XcomInfo {
                    namespace: row.take()?,
                    key: row.take()?,
                    bytes: row.take()?,
                    expires_at: row.take()?,
                })
            },
        )
    }

    pub fn count_xcom(&self, owner: &UserName) -> Result<u64> {
        Ok(self
            .one(
                "SELECT count(*) FROM xcom WHERE owner = ?1",
                &args![owner],
                Row::take,
            )?
            .unwrap_or(0))
    }

    /// Removes some of the values whose time is up.
    pub fn expire_xcom(&self, now: Time, limit: u64) -> Result<Vec<Change>> {
        self.all(
            "SELECT owner, namespace, name FROM xcom WHERE expires_at <= ?1 LIMIT ?2",
            &args![now, limit],
            |row| {
                let sql =
                    "DELETE FROM xcom WHERE owner = ?1 AND namespace = ?2 AND name = ?3 AND expires_at <= ?4";
                Ok(change!(sql, row.take::<String>()?, row.take::<String>()?, row.take::<String>()?, now))
            },
        )
    }
}

pub fn put(
    Place {
        owner,
        namespace,
        key,
    }: Place,
    value: String,
    expires_at: Option<Time>,
) -> Change {
    change!(
        "INSERT INTO xcom VALUES (?1, ?2, ?3, ?4, ?5, ?6)
         ON CONFLICT (owner, namespace, name) DO UPDATE SET bytes = ?4, expires_at = ?5, value = ?6",
        owner,
        namespace,
        key,
        value.len() as u64,
        expires_at,
        value,
    )
}

pub fn delete(
    Place {
        owner,
        namespace,
        key,
    }: Place,
) -> Change {
    change!(
        "DELETE FROM xcom WHERE owner = ?1 AND namespace = ?2 AND name = ?3",
        owner,
        namespace,
        key
    )
}
