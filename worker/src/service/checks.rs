//! Finds mistakes before a service is installed, since it would then fail where nobody looks.

use anyhow::bail;
use paceline_program::misuse;

use super::plan::{Scope, Service};
use crate::{connection::Connection, settings::Settings, worker};

pub fn check_flags(service: &Service, settings: &Settings) -> anyhow::Result<()> {
    let is_throwaway = service.scope == Scope::System && service.account.is_none();
    if is_throwaway && (settings.cache_dir.is_some() || settings.status_file.is_some()) {
        return Err(misuse(
            "a throwaway account can write only its own cache; --cache-dir and --status-file need --run-as",
        ));
    }
    if settings.idle_exit.is_some() || settings.leave_after.is_some() {
        tracing::warn!(
            "after --idle-exit or --leave-after, the worker stays away until the next boot"
        );
    }
    Ok(())
}

/// Sets a worker up as the service will, and tries its token.
pub async fn check_worker(connection: &Connection, settings: &Settings) -> anyhow::Result<()> {
    // The service's own cache must not get files that belong to root.
    let cache = tempfile::tempdir()?;
    let settings = Settings {
        cache_dir: Some(cache.path().into()),
        ..settings.clone()
    };
    let client = worker::set_up(connection, settings)?.client;

    match client.has_worker_token().await {
        Ok(true) => Ok(()),
        Err(error) if error.is_transient() => {
            tracing::warn!("the token could not be checked, and the worker will wait: {error}");
            Ok(())
        }
        Err(error) => Err(error.into()),
        Ok(false) => bail!(
            "this is a user's token or the admin's; `paceline token add NAME` gives one for workers"
        ),
    }
}
