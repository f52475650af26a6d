//! The certificates that a scheduler shows, which can be replaced while it runs.

use std::{
    fmt,
    path::PathBuf,
    sync::{Arc, PoisonError, RwLock},
    time::{Duration, SystemTime},
};

use rustls::{
    ServerConfig,
    pki_types::{PrivateKeyDer, pem::PemObject},
    server::{ClientHello, ResolvesServerCert},
    sign::CertifiedKey,
};

use crate::{Authority, Error, PINNED_PROTOCOL, provider, read_certificates, read_pem};

const RENEW_AFTER: Duration = Duration::from_secs(24 * 3600);

/// An operator's own certificate chain and key, as PEM files.
#[derive(Clone, Debug)]
pub struct OwnCert {
    pub cert: PathBuf,
    pub key: PathBuf,
}

pub struct ServerCerts {
    authority: Authority,
    hostnames: Vec<String>,
    own_files: Option<OwnCert>,
    current: RwLock<Current>,
}

struct Current {
    private: Arc<CertifiedKey>,
    signed_at: SystemTime,
    own: Option<Arc<CertifiedKey>>,
}

impl ServerCerts {
    pub fn new(
        authority: Authority,
        hostnames: Vec<String>,
        own: Option<OwnCert>,
    ) -> Result<Arc<Self>, Error> {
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
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        Ok(config)
    }

    /// Signs a new private certificate if the last is a day old, and reads the operator's files again.
    /// After a failure, the certificate in use stays.
    pub fn renew(&self, now: SystemTime) -> Result<(), Error> {
        let current = || self.current.write().unwrap_or_else(PoisonError::into_inner);
        let signed_at = current().signed_at;
        if !now
            .duration_since(signed_at)
            .is_ok_and(|age| age < RENEW_AFTER)
        {
            let private = Arc::new(self.authority.sign_server(&self.hostnames)?);
            let mut current = current();
            (current.private, current.signed_at) = (private, now);
        }
        let own = self.own_files.as_ref().map(OwnCert::load).transpose()?;
        current().own = own;
        Ok(())
    }
}

impl ResolvesServerCert for ServerCerts {
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let pinned = hello
            .alpn()
            .is_some_and(|mut offered| offered.any(|name| name == PINNED_PROTOCOL));
        let current = self.current.read().unwrap_or_else(PoisonError::into_inner);
        Some(
            current
                .own
                .as_ref()
                .filter(|_| !pinned)
                .unwrap_or(&current.private)
                .clone(),
        )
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
        let key = PrivateKeyDer::from_pem_slice(&read_pem(&self.key)?)
            .map_err(|_| Error::file(&self.key, "it holds no unencrypted PEM private key"))?;
        CertifiedKey::from_der(chain, key, &provider())
            .map(Arc::new)
            .map_err(|error| {
                Error::file(
                    &self.key,
                    format!("it is not the key of {} ({error})", self.cert.display()),
                )
            })
    }
}
