//! Joins the installation that a database holds, or sets a new one up if there has never been one.

use std::time::{Duration, Instant};

use anyhow::{Context, bail};

use crate::{
    blobs::{BlobLocation, BlobStore},
    data_dir::DataDir,
    secrets::Secrets,
    settings::Settings,
    store::{self, Location, Store, Writer},
};

/// How long a starting scheduler keeps trying to reach PostgreSQL, and how long it pauses between tries.
const RETRY_FOR: Duration = Duration::from_secs(10);
const RETRY_EVERY: Duration = Duration::from_millis(500);
/// How many blobs must be found in a new blob store, to show that they have been moved there.
const BLOBS_TO_LOOK_FOR: u64 = 20;
/// How much of its authority's fingerprint names an installation's part of a blob store.
const SUBFOLDER_DIGITS: usize = 16;

/// What a starting scheduler gets from the store.
pub struct Joined {
    pub store: Store,
    pub blobs: BlobStore,
    pub secrets: Secrets,
    /// `None` if another scheduler leads.
    pub writer: Option<Box<dyn Writer>>,
}

/// Gets the installation's secrets, and the lead if it is free. It blocks.
pub fn join(settings: &Settings, data_dir: &DataDir) -> anyhow::Result<Joined> {
    let (location, retry_for) = match &settings.database {
        Some(url) => (Location::Postgres(url.clone()), RETRY_FOR),
        None => {
            // SQLite must not open a file that has been emptied, because it would delete the log beside it.
            if data_dir.has_tokens() && !data_dir.has_database() {
                return Err(lost_data(settings, data_dir).into());
            }
            let path = data_dir.path().join(DataDir::DATABASE);
            let location = if settings.is_temporary {
                Location::TemporarySqlite(path)
            } else {
                Location::Sqlite(path)
            };
            (location, Duration::ZERO)
        }
    };
    let store = Store::open(&location)?;
    let deadline = Instant::now() + retry_for;
    let (secrets, writer) = loop {
        match try_to_join(&store, settings, data_dir) {
            Err(store::Error::Failed(_)) if Instant::now() < deadline => {
                std::thread::sleep(RETRY_EVERY);
            }
            outcome => break outcome?,
        }
    };
    let ca_cert = secrets.authority.cert_pem();
    if data_dir.is_of_another_authority(ca_cert) {
        let folder = data_dir.path().display();
        tracing::warn!(
            "the tokens in {folder} were another installation's, and are replaced by this database's"
        );
    }
    data_dir.write_ca_cert(ca_cert)?;
    guard_against_outdated_data(&store, settings, data_dir)?;
    Ok(Joined {
        blobs: open_blobs(&store, settings, data_dir, &secrets)?,
        store,
        secrets,
        writer,
    })
}

/// Without `--blob-store`, the blobs stay where they were the last time.
fn open_blobs(
    store: &Store,
    settings: &Settings,
    data_dir: &DataDir,
    secrets: &Secrets,
) -> anyhow::Result<BlobStore> {
    let last_location = stored_blob_location(store)?;
    let location = settings.blob_store.clone().or(last_location.clone());
    let shown = location
        .as_ref()
        .map(ToString::to_string)
        .unwrap_or_default();
    let cannot_use = || format!("cannot use the blob store {shown}");
    let subfolder = blob_subfolder(store, secrets)?;
    let is_shared = settings.database.is_some();
    let blobs = BlobStore::open(data_dir.path(), location.clone(), &subfolder, is_shared)
        .with_context(cannot_use)?;
    if location == last_location {
        if let Some(folder) = blobs.missing_folder() {
            bail!(
                "the blobs are in {}, which this machine does not find; mount it, or make that folder if they are lost",
                folder.display()
            );
        }
        // Jobs without files can run while a bucket that has worked before is away.
        if let Err(error) = blobs.check_access() {
            tracing::error!("{}: {error}", cannot_use());
        }
        return Ok(blobs);
    }
    blobs.check_access().with_context(cannot_use)?;
    if let Some(last_location) = last_location {
        for upload in store.uploads_with_blobs(0, BLOBS_TO_LOOK_FOR)? {
            if !blobs.contains(&upload.blob_name.unwrap_or_default())? {
                bail!(
                    "the blobs are in {last_location}, and {shown} lacks some of them; copy them there first, \
                     or leave --blob-store out"
                );
            }
        }
    }
    Ok(blobs)
}

/// Where the last scheduler kept blobs, unless that was the default place.
pub fn stored_blob_location(store: &Store) -> anyhow::Result<Option<BlobLocation>> {
    let stored = store.meta(store::blobs::LOCATION)?;
    let location = stored.map(|text| text.parse()).transpose();
    location.map_err(anyhow::Error::msg)
}

/// The name of the installation's own part of any blob store.
pub fn blob_subfolder(store: &Store, secrets: &Secrets) -> anyhow::Result<String> {
    let of_authority = || secrets.authority.fingerprint()[..SUBFOLDER_DIGITS].to_owned();
    let stored = store.meta(store::blobs::SUBFOLDER)?;
    Ok(stored.unwrap_or_else(of_authority))
}

/// After a move to PostgreSQL, a start that forgets `--database` would quietly go back to the day of the move.
fn guard_against_outdated_data(
    store: &Store,
    settings: &Settings,
    data_dir: &DataDir,
) -> anyhow::Result<()> {
    if settings.database.is_some() {
        if data_dir.has_database() {
            data_dir.mark_database_outdated()?;
        }
    } else if let Some(mark) = data_dir.outdated_mark() {
        let warning = format!(
            "this installation has moved to PostgreSQL, and paceline.db lacks all that has happened since; \
             give --database, or delete {} if you mean to go back",
            mark.display()
        );
        let location = settings.blob_store.clone().or(stored_blob_location(store)?);
        match location {
            Some(location) => bail!("{warning}. That removes the newer blobs from {location}"),
            None => tracing::warn!("{warning}"),
        }
    }
    Ok(())
}

/// Gives the secrets, and the writer unless another scheduler leads.
fn try_to_join(
    store: &Store,
    settings: &Settings,
    data_dir: &DataDir,
) -> store::Result<(Secrets, Option<Box<dyn Writer>>)> {
    // This comes before the migrations, which would make the database unfit to restore into.
    if data_dir.has_tokens() && Secrets::load(store)?.is_none() {
        return Err(lost_data(settings, data_dir));
    }
    let mut writer = store.lead()?;
    let stored = Secrets::load(store)?;
    let secrets = match (stored, &mut writer) {
        (Some(secrets), _) if store.is_current()? => secrets,
        (None, Some(writer)) => Secrets::create(&mut **writer, settings.is_temporary)?,
        _ => {
            let cause = "another scheduler leads, and has not brought the database to this release's format";
            return Err(store::Error::Failed(cause.into()));
        }
    };
    Ok((secrets, writer))
}

/// The refusal for a folder whose tokens show that the empty database once held an installation.
fn lost_data(settings: &Settings, data_dir: &DataDir) -> store::Error {
    let finding = match settings.database {
        None => {
            "its paceline.db is missing or empty. Restore that from a backup, or give --database if the data is in PostgreSQL"
        }
        Some(_) if data_dir.has_database() => {
            "the PostgreSQL database is empty. Move the folder's data there with `paceline migrate`"
        }
        Some(_) => {
            "the PostgreSQL database is empty. Check that --database names the right one, or restore it from a backup"
        }
    };
    store::Error::Unusable(format!(
        "{} holds an installation's tokens, but {finding}. To start a new installation, with new tokens, \
         delete admin.token and worker.token there",
        data_dir.path().display()
    ))
}
