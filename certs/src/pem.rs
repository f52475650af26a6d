//! Reads certificates and keys from PEM files.

use std::path::Path;

use base64::{Engine, prelude::BASE64_STANDARD};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject};

use crate::error::Error;

/// Gives at least one certificate.
pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, Error> {
    let pem = read_ascii(path)?;
    let certificates: Vec<_> = CertificateDer::pem_slice_iter(&pem)
        .collect::<Result<_, _>>()
        .map_err(|error| Error::file(path, error))?;
    if certificates.is_empty() {
        return Err(Error::file(path, "it holds no PEM certificate"));
    }
    Ok(certificates)
}

/// The file's certificates as PEM, without whatever else it holds.
pub fn certificates_as_pem(path: &Path) -> Result<String, Error> {
    /// These make the 64 characters of a line.
    const BYTES_PER_LINE: usize = 48;
    let mut pem = String::new();
    for certificate in read_certificates(path)? {
        pem += "-----BEGIN CERTIFICATE-----\n";
        for bytes in certificate.chunks(BYTES_PER_LINE) {
            pem += &(BASE64_STANDARD.encode(bytes) + "\n");
        }
        pem += "-----END CERTIFICATE-----\n";
    }
    Ok(pem)
}

pub fn read_private_key(path: &Path) -> Result<PrivateKeyDer<'static>, Error> {
    PrivateKeyDer::from_pem_slice(&read_ascii(path)?)
        .map_err(|_| Error::file(path, "it holds no unencrypted PEM private key"))
}

/// PEM is ASCII, so dropping every other byte undoes a byte-order mark or UTF-16 that an editor added.
fn read_ascii(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = std::fs::read(path).map_err(|error| Error::file(path, error))?;
    bytes.retain(|&byte| byte != 0 && byte.is_ascii());
    Ok(bytes)
}
