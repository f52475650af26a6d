//! The private certificate authority, pinning and rustls set-up.

mod authority;
mod client;
mod server;

use std::{path::PathBuf, sync::Arc};

pub use authority::Authority;
pub use client::{Trust, client_config, database_config};
use rustls::{crypto::CryptoProvider, pki_types::CertificateDer, pki_types::pem::PemObject};
pub use server::{OwnCert, ServerCerts};

/// A client that trusts a token's fingerprint offers this beside its real protocols. It is never chosen: it
/// asks for the private authority's certificate from a scheduler that also has its operator's own.
const PINNED_PROTOCOL: &[u8] = b"paceline-pinned";

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot use {path}: {cause}")]
    File { path: PathBuf, cause: String },
    #[error("cannot make a certificate: {0}")]
    Signing(#[from] rcgen::Error),
    #[error("cannot set up TLS: {0}")]
    Tls(#[from] rustls::Error),
    #[error("the stored certificate authority is damaged: {0}")]
    Damaged(#[from] rustls::pki_types::pem::Error),
}

impl Error {
    fn file(path: &std::path::Path, cause: impl ToString) -> Self {
        Self::File {
            path: path.into(),
            cause: cause.to_string(),
        }
    }
}

#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but the provider that has takes minutes to build"
)]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

fn fingerprint(certificate: &[u8]) -> String {
    hex::encode(ring::digest::digest(&ring::digest::SHA256, certificate))
}

/// Reads a PEM file, which an editor may have saved with a byte-order mark or as UTF-16.
fn read_pem(path: &std::path::Path) -> Result<Vec<u8>, Error> {
    let mut bytes = std::fs::read(path).map_err(|error| Error::file(path, error))?;
    bytes.retain(|byte| (1..128).contains(byte));
    Ok(bytes)
}

fn read_certificates(path: &std::path::Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    let certificates: Result<Vec<_>, _> =
        CertificateDer::pem_slice_iter(&read_pem(path)?).collect();
    let certificates = certificates.map_err(|error| Error::file(path, error))?;
    if certificates.is_empty() {
        return Err(Error::file(path, "it holds no PEM certificate"));
    }
    Ok(certificates)
}
