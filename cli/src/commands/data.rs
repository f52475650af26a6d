//! `paceline backup` and `paceline migrate`, which go straight to the databases.

use std::path::PathBuf;

use anyhow::{Context, bail};
use paceline_program::{
    LogFormat, Logging,
    data_dir::{self, DATABASE},
};
use paceline_scheduler::{BlobLocation, BlobTarget, Copied, DataDir, Location, copy_data};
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
    /// Put the blobs in this folder or S3 bucket [default: the one in use, or else the database]
    #[arg(long, value_name = "DIR|s3://BUCKET/PREFIX")]
    blob_store: Option<BlobLocation>,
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
        show_warnings();
        let folder = self.source.folder()?;
        let source = match self.database.filter(|url| !url.is_empty()) {
            Some(url) => Location::Postgres(url),
            None => Location::Sqlite(folder.join(DATABASE)),
        };
        let target = DataDir::claim(self.target)?;
        let database = Location::Sqlite(target.path().join(DATABASE));
        let blobs = BlobTarget::DataDir(target.path().into());
        let copied = copy_data(source, folder, database, blobs).await?;
        print::note(format_args!(
            "copied {} rows and {} blobs to {}",
            copied.rows,
            copied.blobs,
            target.path().display()
        ));
        ensure_nothing_lost(&copied)
    }
}

impl MigrateArgs {
    pub async fn run(self) -> anyhow::Result<()> {
        show_warnings();
        let folder = self.source.folder()?;
        let database = folder.join(DATABASE);
        database
            .metadata()
            .with_context(|| format!("there is no Paceline data at {}", database.display()))?;
        // What a running scheduler acknowledged after the copy began would be left behind.
        let data_dir = DataDir::claim(folder.clone()).context("stop the scheduler first")?;
        let source = Location::Sqlite(database);
        let blobs = BlobTarget::Shared(self.blob_store);
        let copied = copy_data(source, folder, Location::Postgres(self.to), blobs).await?;
        print::note(format_args!(
            "copied {} rows and {} blobs; start the scheduler with --database. Every token stays valid",
            copied.rows, copied.blobs
        ));
        if let Some(location) = &copied.blob_store {
            // A scheduler on the old database would take the new one's blobs for unused, and remove them.
            data_dir.mark_database_outdated()?;
            print::note(format_args!(
                "the blobs are in {location}, which every scheduler must be able to reach"
            ));
        }
        ensure_nothing_lost(&copied)
    }
}

/// Shows the store's warnings, such as of a setting that it ignores.
fn show_warnings() {
    let logging = Logging {
        log_level: Level::WARN,
        log_format: LogFormat::Text,
    };
    logging.start();
}

fn ensure_nothing_lost(copied: &Copied) -> anyhow::Result<()> {
    for loss in &copied.lost {
        print::note(format_args!("not copied: {loss}"));
    }
    if !copied.lost.is_empty() {
        bail!(
            "the copy lacks {} file(s), which are damaged or were deleted meanwhile; all else in it can be used",
            copied.lost.len()
        );
    }
    Ok(())
}
