//! Numbered migrations, and the `meta` table that says which have run.

use super::{
    change::{Change, change},
    database::Writer,
    error::{Error, Result},
    handle::Store,
    value::args,
};

/// The format's version is the number of these that have run. One that has been released never changes.
const MIGRATIONS: &[&str] = &[
    include_str!("../../migrations/0001_initial.sql"),
    include_str!("../../migrations/0002_leases.sql"),
    include_str!("../../migrations/0003_trust.sql"),
    include_str!("../../migrations/0004_resources.sql"),
    include_str!("../../migrations/0005_blobs.sql"),
    include_str!("../../migrations/0006_token_expiry.sql"),
];

/// The name of a `meta` row that exists while a copy is under way, and stays in a copy that broke off.
pub(super) const COPYING: &str = "copying";

pub fn set_meta(name: &str, value: &str) -> Change {
    change!(
        "INSERT INTO meta (name, value) VALUES (?1, ?2)
         ON CONFLICT (name) DO UPDATE SET value = excluded.value",
        name,
        value
    )
}

pub fn delete_meta(name: &str) -> Change {
    change!("DELETE FROM meta WHERE name = ?1", name)
}

impl Store {
    /// Takes the right to write, if it is free, and brings the schema up to date.
    pub fn lead(&self) -> Result<Option<Box<dyn Writer>>> {
        // Data that this release must not touch is refused before it is opened for writing.
        self.format()?;
        let Some(mut writer) = self.database.lead()? else {
            return Ok(None);
        };
        self.migrate(&mut *writer)?;
        Ok(Some(writer))
    }

    pub fn meta(&self, name: &str) -> Result<Option<String>> {
        let sql = "SELECT value FROM meta WHERE name = ?1";
        self.one(sql, &args![name], |row| row.get("value"))
    }

    /// Whether the schema is there, and is this release's.
    pub fn is_current(&self) -> Result<bool> {
        Ok(self.format()? == MIGRATIONS.len())
    }

    /// The names of the database's tables, including any that another program has made.
    pub(super) fn tables(&self) -> Result<Vec<String>> {
        let sql = self.database.dialect().list_tables;
        self.all(sql, &[], |row| row.get("name"))
    }

    /// The stored format's version, or 0 for an empty database. It refuses what this release must not touch.
    pub(super) fn format(&self) -> Result<usize> {
        if !self.tables()?.iter().any(|table| table == "meta") {
            return Ok(0);
        }
        let Some(format) = self.meta("format")?.and_then(|text| text.parse().ok()) else {
            return Err(Error::Unusable(
                "the database holds another program's tables; give Paceline an empty one".into(),
            ));
        };
        if format > MIGRATIONS.len() {
            return Err(Error::Unusable(format!(
                "the data is in format {format}, and this release reads up to format {}; upgrade Paceline. \
                 Nothing was changed",
                MIGRATIONS.len()
            )));
        }
        if self.meta(COPYING)?.is_some() {
            return Err(Error::Unusable(
                "the database is a copy that has not finished; copy again, into an empty one"
                    .into(),
            ));
        }
        Ok(format)
    }

    /// Runs each migration that has not run, in a transaction of its own.
    fn migrate(&self, writer: &mut dyn Writer) -> Result<()> {
        let stored_format = self.format()?;
        for (format, migration) in (1..).zip(MIGRATIONS).skip(stored_format) {
            let mut script = migration.to_string();
            for (word, replacement) in self.database.dialect().replacements {
                script = script.replace(word, replacement);
            }
            writer.run_script(&format!(
                "{script}
                 DELETE FROM meta WHERE name = 'format';
                 INSERT INTO meta (name, value) VALUES ('format', '{format}');"
            ))?;
        }
        Ok(())
    }
}
