//! Parses a `postgres://` URL, with libpq's meaning for `sslmode` and `sslrootcert`.

use std::{error::Error as _, path::Path, time::Duration};

use paceline_certs::Trust;
use tokio_postgres::{
    Config,
    config::{SslMode, TargetSessionAttrs},
};
use tokio_postgres_rustls::MakeRustlsConnect;

const NETWORK_TIMEOUT: Duration = Duration::from_secs(5);

/// Which server to connect to, and how.
pub struct Target {
    pub config: Config,
    pub tls: MakeRustlsConnect,
}

impl Target {
    /// No error quotes the URL, because it may hold a password.
    pub fn parse(url: &str) -> Result<Self, String> {
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            return Err("give a URL such as postgres://USER@HOST/DATABASE".into());
        }
        // The driver does not know all of libpq's TLS options, so it gets the URL without them.
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let (tls_pairs, other_pairs): (Vec<_>, Vec<_>) = query
            .split('&')
            .partition(|pair| pair.starts_with("sslmode=") || pair.starts_with("sslrootcert="));

        let tls_options = TlsOptions::parse(&tls_pairs.join("&"));
        let (mode, trust) = tls_options.mode_and_trust()?;
        let mut config = driver_config(&format!("{base}?{}", other_pairs.join("&")))?;
        config.ssl_mode(mode);
        let tls = paceline_certs::database_config(trust).map_err(|error| error.to_string())?;
        Ok(Self {
            config,
            tls: MakeRustlsConnect::new(tls),
        })
    }
}

#[derive(Default)]
struct TlsOptions {
    sslmode: Option<String>,
    sslrootcert: Option<String>,
}

impl TlsOptions {
    /// If an option is given twice, the last one counts.
    fn parse(query: &str) -> Self {
        let mut options = Self::default();
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            if name == "sslmode" {
                options.sslmode = Some(value.into());
            } else if name == "sslrootcert" {
                options.sslrootcert = Some(value.into());
            }
        }
        options
    }

    fn mode_and_trust(&self) -> Result<(SslMode, Trust<'_>), String> {
        let roots = self.sslrootcert.as_deref().map(|path| match path {
            "system" => Trust::System,
            path => Trust::File(Path::new(path)),
        });
        let default_mode = if roots.is_some() { "require" } else { "prefer" };
        match self.sslmode.as_deref().unwrap_or(default_mode) {
            "disable" => Ok((SslMode::Disable, Trust::Anyone)),
            "allow" | "prefer" => Ok((SslMode::Prefer, Trust::Anyone)),
            "require" => Ok((SslMode::Require, roots.unwrap_or(Trust::Anyone))),
            "verify-ca" | "verify-full" => Ok((SslMode::Require, roots.unwrap_or(Trust::System))),
            other => Err(format!(
                "sslmode={other} is unknown; use disable, prefer, require or verify-full"
            )),
        }
    }
}

/// Has the driver parse a URL, and adds the settings that a scheduler needs.
fn driver_config(url: &str) -> Result<Config, String> {
    let mut config = url
        .parse::<Config>()
        .map_err(|error| match error.source() {
            Some(cause) => cause.to_string(),
            None => "the URL is not valid".into(),
        })?;
    config
        .target_session_attrs(TargetSessionAttrs::ReadWrite)
        .connect_timeout(NETWORK_TIMEOUT)
        .tcp_user_timeout(NETWORK_TIMEOUT)
        .keepalives_idle(NETWORK_TIMEOUT);
    if config.get_application_name().is_none() {
        config.application_name("paceline");
    }
    if config.get_password().is_none()
        && let Ok(password) = std::env::var("PGPASSWORD")
    {
        config.password(password);
    }
    Ok(config)
}
