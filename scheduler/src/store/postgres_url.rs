//! A `postgres://` URL, with libpq's meaning for `sslmode` and `sslrootcert`.

use std::{path::Path, time::Duration};

use paceline_certs::Trust;
use tokio_postgres::{
    Config,
    config::{SslMode, TargetSessionAttrs},
};
use tokio_postgres_rustls::MakeRustlsConnect;

const NETWORK_PATIENCE: Duration = Duration::from_secs(5);

/// No fault quotes the URL, which may hold a password.
pub fn parse(url: &str) -> Result<(Config, MakeRustlsConnect), String> {
    if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
        return Err("give a URL such as postgres://USER@HOST/DATABASE".into());
    }
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    let is_ours = |pair: &&str| pair.starts_with("sslmode=") || pair.starts_with("sslrootcert=");
    let (ours, others): (Vec<_>, Vec<_>) = query.split('&').partition(is_ours);
    let ours: Vec<(String, String)> =
        serde_urlencoded::from_str(&ours.join("&")).map_err(|e| e.to_string())?;
    let option = |name: &str| {
        ours.iter()
            .rfind(|(key, _)| key == name)
            .map(|(_, value)| value.as_str())
    };

    let roots = option("sslrootcert").map(|path| match path {
        "system" => Trust::System,
        path => Trust::File(Path::new(path)),
    });
    let (mode, trust) =
        match option("sslmode").unwrap_or(if roots.is_some() { "require" } else { "prefer" }) {
            "disable" => (SslMode::Disable, Trust::Anyone),
            "allow" | "prefer" => (SslMode::Prefer, Trust::Anyone),
            "require" => (SslMode::Require, roots.unwrap_or(Trust::Anyone)),
            "verify-ca" | "verify-full" => (SslMode::Require, roots.unwrap_or(Trust::System)),
            other => {
                return Err(format!(
                    "sslmode={other} is unknown; use disable, prefer, require or verify-full"
                ));
            }
        };
    let mut config: Config = format!("{base}?{}", others.join("&"))
        .parse()
        .map_err(|error| {
            std::error::Error::source(&error)
                .map_or_else(|| "the URL is not valid".into(), ToString::to_string)
        })?;
    config
        .ssl_mode(mode)
        .target_session_attrs(TargetSessionAttrs::ReadWrite);
    config
        .connect_timeout(NETWORK_PATIENCE)
        .tcp_user_timeout(NETWORK_PATIENCE)
        .keepalives_idle(NETWORK_PATIENCE);
    if config.get_application_name().is_none() {
        config.application_name("paceline");
    }
    if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
        config.password(password);
    }
    let tls = paceline_certs::database_config(trust).map_err(|error| error.to_string())?;
    Ok((config, MakeRustlsConnect::new(tls)))
}
