//! Reads a named group of settings from `pg_service.conf`.

use std::path::{Path, PathBuf};

use paceline_protocol::decode_text;

use super::{environment::Environment, url::Settings};

/// Where Debian's and Red Hat's builds of libpq look, unless `PGSYSCONFDIR` is set.
const SYSTEM_FOLDERS: [&str; 2] = ["/etc/postgresql-common", "/etc/sysconfig/pgsql"];

/// Looks in the user's file, and then in the system's.
pub fn find(service: &str, environment: &Environment) -> Result<Settings, String> {
    let user_file = match environment.variable("PGSERVICEFILE") {
        Some(path) => Some(PathBuf::from(path)),
        None => environment.home_file(".pg_service.conf"),
    };
    let system_folders = match environment.variable("PGSYSCONFDIR") {
        Some(folder) => vec![PathBuf::from(folder)],
        None => SYSTEM_FOLDERS.map(PathBuf::from).into(),
    };
    let system_files = system_folders
        .iter()
        .map(|folder| folder.join("pg_service.conf"))
        .filter(|path| path.exists());
    for path in user_file.into_iter().chain(system_files) {
        let found = read(&path, service).map_err(|cause| format!("{}: {cause}", path.display()))?;
        if let Some(settings) = found {
            return Ok(settings);
        }
    }
    Err("no service file has the service that was named; add it to ~/.pg_service.conf".into())
}

fn read(path: &Path, service: &str) -> Result<Option<Settings>, String> {
    let bytes = std::fs::read(path).map_err(|error| error.to_string())?;
    let text = decode_text(&bytes).map_err(|fault| fault.cause)?;
    section(&text, service)
}

/// Gives the settings under `[service]`. The first value of a name counts.
pub fn section(text: &str, service: &str) -> Result<Option<Settings>, String> {
    let heading = format!("[{service}]");
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let mut lines = (1..).zip(text.lines().map(str::trim));
    if !lines.any(|(_, line)| line.starts_with(&heading)) {
        return Ok(None);
    }
    let mut settings = Settings::new();
    for (number, line) in lines.take_while(|(_, line)| !line.starts_with('[')) {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let Some((name, value)) = line.split_once('=') else {
            return Err(format!("line {number} is not NAME=VALUE"));
        };
        if name == "service" {
            return Err(format!("line {number} names a service within a service"));
        }
        settings.entry(name.into()).or_insert(value.into());
    }
    Ok(Some(settings))
}
