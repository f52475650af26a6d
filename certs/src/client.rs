//! How a client knows that it has reached the right server.

use std::{path::Path, sync::Arc};

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor,
    },
    crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};

use crate::{
    error::Error,
    pem::read_certificates,
    tls::{PINNED_PROTOCOL, fingerprint, http_protocols, provider},
};

/// What a server must show.
#[derive(Clone, Copy, Debug)]
pub enum Trust<'a> {
    /// A certificate signed by the authority with this SHA-256. That authority signs only for its own
    /// schedulers, so any name or address may be used to reach them.
    Fingerprint(&'a str),
    /// A certificate for the name that was dialled, signed by an authority in this PEM file.
    File(&'a Path),
    /// A certificate for the name that was dialled, signed by an authority that the system trusts.
    System,
}

/// For HTTPS to a scheduler.
pub fn client_config(trust: Trust<'_>) -> Result<ClientConfig, Error> {
    let builder =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions()?;
    let builder = match trust {
        Trust::Fingerprint(pin) => builder
            .dangerous()
            .with_custom_certificate_verifier(PinVerifier::new(pin)),
        Trust::File(path) => builder.with_root_certificates(root_store(read_certificates(path)?)),
        Trust::System => builder
            .with_root_certificates(root_store(rustls_native_certs::load_native_certs().certs)),
    };
    let mut config = builder.with_no_client_auth();
    config.alpn_protocols = http_protocols();
    if let Trust::Fingerprint(_) = trust {
        config.alpn_protocols.push(PINNED_PROTOCOL.into());
    }
    Ok(config)
}

fn root_store(certificates: Vec<CertificateDer<'_>>) -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    roots
}

/// Accepts a certificate that the pinned authority has signed, whichever name it is for.
#[derive(Debug)]
struct PinVerifier {
    /// The authority's fingerprint, in lower case.
    pin: String,
    algorithms: WebPkiSupportedAlgorithms,
}

impl PinVerifier {
    fn new(pin: &str) -> Arc<Self> {
        Arc::new(Self {
            pin: pin.to_ascii_lowercase(),
            algorithms: provider().signature_verification_algorithms,
        })
    }
}

impl ServerCertVerifier for PinVerifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let authority = chain
            .iter()
            .find(|certificate| fingerprint(certificate) == self.pin)
            .ok_or(CertificateError::UnknownIssuer)?;
        let mut roots = RootCertStore::empty();
        roots.add(authority.clone())?;
        let leaf = ParsedCertificate::try_from(leaf)?;
        verify_server_cert_signed_by_trust_anchor(&leaf, &roots, &[], now, self.algorithms.all)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
