//! Numbered migrations, and the `meta` table that says which have run.

use super::{Change, Error, Result, Row, Store, Writer, args, change};

/// The format's version is the number of these that have run. One that has been released never changes.
const MIGRATIONS: &[&str] = &[include_str!("../../migrations/0001_initial.sql")];

/// Present while a copy is under way, and so for ever in one that broke off.
pub(super) const COPYING: &str = "copying";

/// Where the two databases differ.
pub(super) struct Dialect {
    /// Gives a row if there is a `meta` table.
    pub finds_meta: &'static str,
    /// Words of a migration, and what this database says for them.
    pub words: &'static [(&'static str, &'static str)],
}

pub fn set_meta(name: &str, value: &str) -> Change {
    change!(
        "INSERT INTO meta VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET value = excluded.value",
        name,
        value
    )
}

impl Store {
    pub fn meta(&self, name: &str) -> Result<Option<String>> {
        self.one(
            "SELECT value FROM meta WHERE name = ?1",
            &args![name],
            Row::take,
        )
    }

    /// Whether the schema is there, and is this release's.
    pub fn is_current(&self) -> Result<bool> {
        Ok(self.format()? == MIGRATIONS.len())
    }

    /// The stored format's version, or 0 for an empty database. It refuses what this release must not touch.
    pub(super) fn format(&self) -> Result<usize> {
        if self
            .one(self.0.dialect().finds_meta, &[], |_| Ok(()))?
            .is_none()
        {
            return Ok(0);
        }
        let refuse = |cause: String| Err(Error::Unusable(cause));
        let Some(format) = self.meta("format")?.and_then(|text| text.parse().ok()) else {
            return refuse(
                "the database holds another program's tables; give Paceline an empty one".into(),
            );
        };
        if format > MIGRATIONS.len() {
            return refuse(format!(
                "the data is in format {format}, and this release reads up to format {}; upgrade Paceline. \
                 Nothing was changed",
                MIGRATIONS.len()
            ));
        }
        if self.meta(COPYING)?.is_some() {
            return refuse(
                "the database is a copy that has not finished; copy again, into an empty one"
                    .into(),
            );
        }
        Ok(format)
    }

    pub(super) fn migrate(&self, writer: &mut dyn Writer) -> Result<()> {
        for (format, migration) in (1..).zip(MIGRATIONS).skip(self.format()?) {
            let words = self.0.dialect().words.iter();
            let script = words.fold(migration.to_string(), |script, (word, own)| {
                script.replace(word, own)
            });
            writer.run_script(&format!(
                "{script}\nDELETE FROM meta WHERE name = 'format';\nINSERT INTO meta VALUES ('format', '{format}');"
            ))?;
        }
        Ok(())
    }
}
