//! What `sslmode` and the other `ssl` settings mean for a connection.

use std::{
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::{Arc, LazyLock},
};

use paceline_certs::{provider, read_certificates, read_private_key};
use rustls::{
    ClientConfig, SupportedProtocolVersion,
    pki_types::{CertificateDer, PrivateKeyDer},
    sign::{CertifiedKey, SingleCertAndKey},
    version::{TLS12, TLS13},
};
use tokio_postgres::config::SslMode;
use x509_cert::{Certificate, der::Decode};

use super::{
    environment::Environment,
    options::Options,
    verifier::{Check, Verifier},
};

const DEFAULT_ROOTS: &str = ".postgresql/root.crt";
const DEFAULT_REVOCATIONS: &str = ".postgresql/root.crl";
const DEFAULT_CERT: &str = ".postgresql/postgresql.crt";
const DEFAULT_KEY: &str = ".postgresql/postgresql.key";
/// The value of `sslrootcert` that names the system's authorities.
const SYSTEM: &str = "system";
/// The ALPN name, which a server demands with `sslnegotiation=direct`.
const PROTOCOL: &[u8] = b"postgresql";

static SYSTEM_ROOTS: LazyLock<Vec<CertificateDer<'static>>> =
    LazyLock::new(|| rustls_native_certs::load_native_certs().certs);

/// The values of `sslmode`, weakest first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

const MODES: [(&str, Mode); 6] = [
    ("disable", Mode::Disable),
    ("allow", Mode::Allow),
    ("prefer", Mode::Prefer),
    ("require", Mode::Require),
    ("verify-ca", Mode::VerifyCa),
    ("verify-full", Mode::VerifyFull),
];

pub struct Tls {
    /// Whether the handshake begins without first asking the server.
    pub is_direct: bool,
    mode: Mode,
    sends_server_name: bool,
    sends_certificate: bool,
    versions: Vec<&'static SupportedProtocolVersion>,
    /// The files that the settings name. Each has a default in the home folder.
    roots: Option<PathBuf>,
    cert: Option<PathBuf>,
    key: Option<PathBuf>,
}

impl Tls {
    pub fn new(options: &Options, environment: &Environment) -> Result<Self, String> {
        let roots = options.path("sslrootcert");
        let uses_system = roots.as_deref() == Some(Path::new(SYSTEM));
        let default_mode = if uses_system {
            Mode::VerifyFull
        } else {
            Mode::Prefer
        };
        let mode = options.choice("sslmode", &MODES)?.unwrap_or(default_mode);
        if uses_system && mode < Mode::Require {
            environment
                .warn("sslrootcert=system protects nothing with this sslmode; use verify-full");
        }
        let is_direct =
            options.choice("sslnegotiation", &[("postgres", false), ("direct", true)])?;
        if is_direct == Some(true) && mode < Mode::Require {
            return Err("sslnegotiation=direct needs sslmode=require or a stronger one".into());
        }
        let has_only_address = options.get("host").is_none() && options.get("hostaddr").is_some();
        if mode == Mode::VerifyFull && has_only_address {
            return Err("sslmode=verify-full needs a host to check, beside hostaddr".into());
        }
        let sends_server_name = options.choice("sslsni", &[("0", false), ("1", true)])?;
        let sends_certificate =
            options.choice("sslcertmode", &[("disable", false), ("allow", true)])?;
        Ok(Self {
            is_direct: is_direct.unwrap_or(false),
            mode,
            sends_server_name: sends_server_name.unwrap_or(true),
            sends_certificate: sends_certificate.unwrap_or(true),
            versions: versions(options)?,
            roots,
            cert: options.path("sslcert"),
            key: options.path("sslkey"),
        })
    }

    /// The driver's mode for the first try, and for a second if the first fails.
    pub fn tries(&self) -> &'static [SslMode] {
        match self.mode {
            Mode::Disable => &[SslMode::Disable],
            Mode::Allow => &[SslMode::Disable, SslMode::Require],
            Mode::Prefer => &[SslMode::Prefer, SslMode::Disable],
            Mode::Require | Mode::VerifyCa | Mode::VerifyFull => &[SslMode::Require],
        }
    }

    /// The driver takes a configuration even for a try without TLS, for which no file is read.
    pub fn config(&self, mode: SslMode, environment: &Environment) -> Result<ClientConfig, String> {
        let (check, identity) = match mode {
            SslMode::Disable => (Check::Nothing, None),
            _ => (self.check(environment)?, self.identity(environment)?),
        };
        let builder = ClientConfig::builder_with_provider(provider())
            .with_protocol_versions(&self.versions)
            .map_err(|error| error.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(Verifier::new(check)));
        let mut config = match identity {
            Some(key) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(key))),
            None => builder.with_no_client_auth(),
        };
        config.enable_sni = self.sends_server_name;
        config.alpn_protocols = vec![PROTOCOL.into()];
        Ok(config)
    }

    /// If there is a file of authorities, the server is checked against it in every mode.
    fn check(&self, environment: &Environment) -> Result<Check, String> {
        // Anyone can get a certificate from the system's authorities, so with them only the name proves anything.
        let by_system = || Check::ChainAndName(SYSTEM_ROOTS.clone());
        let path = match self
            .roots
            .clone()
            .or_else(|| environment.home_file(DEFAULT_ROOTS))
        {
            Some(path) if path == Path::new(SYSTEM) => return Ok(by_system()),
            None if self.mode >= Mode::VerifyCa => return Ok(by_system()),
            None => return Ok(Check::Nothing),
            Some(path) => path,
        };
        if self.mode < Mode::Require && !path.exists() {
            let path = path.display();
            environment.warn(format!(
                "the server is not checked, because there is no sslrootcert {path}"
            ));
            return Ok(Check::Nothing);
        }
        if let Some(list) = environment.home_file(DEFAULT_REVOCATIONS) {
            let list = list.display();
            environment.warn(format!(
                "{list} is not used; revocation lists are not supported"
            ));
        }
        let roots = read_certificates(&path).map_err(|error| format!("sslrootcert: {error}"))?;
        match self.mode {
            Mode::VerifyFull => Ok(Check::ChainAndName(roots)),
            _ => Ok(Check::Chain(roots)),
        }
    }

    /// The client's own certificate and key, if it has them.
    fn identity(&self, environment: &Environment) -> Result<Option<CertifiedKey>, String> {
        let cert = self
            .cert
            .clone()
            .or_else(|| environment.home_file(DEFAULT_CERT));
        let Some(cert) = cert.filter(|_| self.sends_certificate) else {
            return Ok(None);
        };
        if !cert.exists() {
            let cert = cert.display();
            environment.warn(format!(
                "no certificate is sent, because there is no sslcert {cert}"
            ));
            return Ok(None);
        }
        let key = self
            .key
            .clone()
            .or_else(|| environment.home_file(DEFAULT_KEY));
        let key = key.ok_or_else(|| format!("{} has no key; give sslkey", cert.display()))?;
        let chain = read_certificates(&cert).map_err(|error| format!("sslcert: {error}"))?;
        let identity = with_key(chain, &key);
        identity
            .map(Some)
            .map_err(|cause| format!("cannot use the sslkey {}: {cause}", key.display()))
    }
}

/// Of the versions that the settings allow, those that are safe enough to be supported.
fn versions(options: &Options) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let minor_versions = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];
    let least = options.choice("ssl_min_protocol_version", &minor_versions)?;
    let most = options.choice("ssl_max_protocol_version", &minor_versions)?;
    let allowed = least.unwrap_or(2)..=most.unwrap_or(3);
    let mut versions = Vec::new();
    for (minor, version) in [(3, &TLS13), (2, &TLS12)] {
        if allowed.contains(&minor) {
            versions.push(version);
        }
    }
    if versions.is_empty() {
        return Err(
            "ssl_min_protocol_version and ssl_max_protocol_version must allow TLSv1.2 or TLSv1.3"
                .into(),
        );
    }
    Ok(versions)
}

/// rustls's own check that the two belong together would refuse a certificate of X.509 version 1.
fn with_key(chain: Vec<CertificateDer<'static>>, path: &Path) -> Result<CertifiedKey, String> {
    let key = provider().key_provider.load_private_key(read_key(path)?);
    let key = key.map_err(|error| error.to_string())?;
    let certificate = Certificate::from_der(&chain[0]).map_err(|error| error.to_string())?;
    let certified = certificate.tbs_certificate.subject_public_key_info;
    let certified = certified.subject_public_key.raw_bytes();
    if key
        .public_key()
        .is_some_and(|public| !public.ends_with(certified))
    {
        return Err("it is not the key of the sslcert".into());
    }
    Ok(CertifiedKey::new(chain, key))
}

/// Reads PEM or DER. A key that root owns may be readable by a group.
fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let metadata = path.metadata().map_err(|error| error.to_string())?;
    let forbidden = if metadata.uid() == 0 { 0o037 } else { 0o077 };
    if metadata.mode() & forbidden != 0 {
        return Err("other users have access to it; run chmod 600 on it".into());
    }
    if let Ok(key) = read_private_key(path) {
        return Ok(key);
    }
    let bytes = std::fs::read(path).map_err(|error| error.to_string())?;
    PrivateKeyDer::try_from(bytes)
        .map_err(|_| "it holds no key, or an encrypted one; decrypt it with `openssl pkey`".into())
}
