//! `paceline backup` and `paceline migrate`, which go straight to the databases.

use std::path::PathBuf;

use anyhow::Context;
use paceline_program::{
    LogFormat, Logging,
    data_dir::{self, DATABASE},
};
use paceline_scheduler::{DataDir, Location, copy_data};
use tracing::Level;

use crate::print;

#[derive(clap::Args)]
pub struct BackupArgs {
    /// A new folder. A scheduler can start on it, with --data-dir
    #[arg(value_name = "DIR")]
    target: PathBuf,
    #[command(flatten)]
    source: Source,
    /// Copy this PostgreSQL database instead of the data folder's
    #[arg(
        long,
        value_name = "postgres://...",
        env = "PACELINE_DATABASE",
        hide_env_values = true
    )]
    database: Option<String>,
}

#[derive(clap::Args)]
pub struct MigrateArgs {
    /// An empty database
    #[arg(long, value_name = "postgres://...")]
    to: String,
    #[command(flatten)]
    source: Source,
}

#[derive(clap::Args)]
struct Source {
    /// The data folder to copy [default: the user's]
    #[arg(
        long,
        value_name = "DIR",
        env = "PACELINE_DATA_DIR",
        hide_env_values = true
    )]
    data_dir: Option<PathBuf>,
}

impl Source {
    fn folder(self) -> anyhow::Result<PathBuf> {
        data_dir::or_default(self.data_dir)
    }
}

impl BackupArgs {
    pub async fn run(self) -> anyhow::Result<()> {
        let source = match self.database.filter(|url| !url.is_empty()) {
            Some(url) => Location::Postgres(url),
            None => Location::Sqlite(self.source.folder()?.join(DATABASE)),
        };
        let target = DataDir::claim(self.target)?;
        let rows = copy(source, Location::Sqlite(target.path().join(DATABASE))).await?;
        print::note(format_args!(
            "copied {rows} rows to {}",
            target.path().display()
        ));
        Ok(())
    }
}

impl MigrateArgs {
    pub async fn run(self) -> anyhow::Result<()> {
        let folder = self.source.folder()?;
        let database = folder.join(DATABASE);
        database
            .metadata()
            .with_context(|| format!("there is no Paceline data at {}", database.display()))?;
        // What a running scheduler acknowledged after the copy began would be left behind.
        let _claim = DataDir::claim(folder).context("stop the scheduler first")?;
        let rows = copy(Location::Sqlite(database), Location::Postgres(self.to)).await?;
        print::note(format_args!(
            "copied {rows} rows; start the scheduler with --database. Every token stays valid"
        ));
        Ok(())
    }
}

/// Gives the number of rows copied. The store's warnings, such as of a setting that it ignores, are shown.
async fn copy(source: Location, target: Location) -> anyhow::Result<u64> {
    let logging = Logging {
        log_level: Level::WARN,
        log_format: LogFormat::Text,
    };
    logging.start();
    copy_data(source, target).await
}
