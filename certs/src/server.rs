//! The certificates that a scheduler shows, which can be replaced while it runs.

use std::{
    fmt,
    path::PathBuf,
    sync::{Arc, PoisonError, RwLock, RwLockWriteGuard},
    time::{Duration, SystemTime},
};

use rustls::{
    ServerConfig,
    server::{ClientHello, ResolvesServerCert},
    sign::CertifiedKey,
};

use crate::{
    authority::Authority,
    error::Error,
    pem::{read_certificates, read_private_key},
    tls::{PINNED_PROTOCOL, http_protocols, provider},
};

/// A client that asks for this name gets the private certificate, which is valid for it. That is how curl
/// verifies a scheduler under any address. No public authority signs for a name in `.invalid`.
pub const PRIVATE_NAME: &str = "paceline.invalid";

const RENEW_AFTER: Duration = Duration::from_secs(24 * 3600);

/// An operator's own certificate chain and key, as PEM files.
#[derive(Clone, Debug)]
pub struct OwnCert {
    pub cert: PathBuf,
    pub key: PathBuf,
}

/// Chooses the certificate for each handshake, and renews them.
pub struct ServerCerts {
    authority: Authority,
    /// The names and addresses that the private certificate is for.
    hostnames: Vec<String>,
    own_files: Option<OwnCert>,
    current: RwLock<Current>,
}

/// The certificates in use.
struct Current {
    /// The certificate that the private authority has signed.
    private: Arc<CertifiedKey>,
    /// When `private` was signed.
    signed_at: SystemTime,
    /// The operator's own certificate, for clients that do not pin the authority.
    own: Option<Arc<CertifiedKey>>,
}

impl ServerCerts {
    pub fn new(
        authority: Authority,
        mut hostnames: Vec<String>,
        own: Option<OwnCert>,
    ) -> Result<Arc<Self>, Error> {
        hostnames.push(PRIVATE_NAME.into());
        let current = RwLock::new(Current {
            private: Arc::new(authority.sign_server(&hostnames)?),
            signed_at: SystemTime::now(),
            own: own.as_ref().map(OwnCert::load).transpose()?,
        });
        Ok(Arc::new(Self {
            authority,
            hostnames,
            own_files: own,
            current,
        }))
    }

    pub fn config(self: &Arc<Self>) -> Result<ServerConfig, Error> {
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?;
        let mut config = builder
            .with_no_client_auth()
            .with_cert_resolver(self.clone());
        config.alpn_protocols = http_protocols();
        Ok(config)
    }

    /// Signs a new private certificate if the last is a day old, and reads the operator's files again.
    /// After a failure, the certificate in use stays.
    pub fn renew(&self, now: SystemTime) -> Result<(), Error> {
        let signed_at = self.lock_current().signed_at;
        // If the clock has been set back, the age is unknown and the certificate may not be valid yet.
        let is_fresh = now
            .duration_since(signed_at)
            .is_ok_and(|age| age < RENEW_AFTER);
        if !is_fresh {
            let private = Arc::new(self.authority.sign_server(&self.hostnames)?);
            let mut current = self.lock_current();
            current.private = private;
            current.signed_at = now;
        }
        if let Some(files) = &self.own_files {
            let own = files.load()?;
            self.lock_current().own = Some(own);
        }
        Ok(())
    }

    fn lock_current(&self) -> RwLockWriteGuard<'_, Current> {
        self.current.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl ResolvesServerCert for ServerCerts {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let client_pins = hello
            .alpn()
            .is_some_and(|mut names| names.any(|name| name == PINNED_PROTOCOL));
        let wants_private = client_pins || hello.server_name() == Some(PRIVATE_NAME);
        let current = self.current.read().unwrap_or_else(PoisonError::into_inner);
        match &current.own {
            Some(own) if !wants_private => Some(own.clone()),
            _ => Some(current.private.clone()),
        }
    }
}

impl fmt::Debug for ServerCerts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServerCerts")
            .field("hostnames", &self.hostnames)
            .finish_non_exhaustive()
    }
}

impl OwnCert {
    fn load(&self) -> Result<Arc<CertifiedKey>, Error> {
        let chain = read_certificates(&self.cert)?;
        let key = read_private_key(&self.key)?;
        match CertifiedKey::from_der(chain, key, &provider()) {
            Ok(certified) => Ok(Arc::new(certified)),
            Err(error) => {
                let cause = format!("it is not the key of {} ({error})", self.cert.display());
                Err(Error::file(&self.key, cause))
            }
        }
    }
}
