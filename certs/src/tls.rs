//! What both ends of a TLS connection agree on.

use std::sync::Arc;

use rustls::crypto::CryptoProvider;

/// An ALPN name that a client lists beside its real protocols when it trusts a token's fingerprint.
///
/// It is never chosen. It asks a scheduler that also has its operator's own certificate to show the
/// private authority's instead.
pub const PINNED_PROTOCOL: &[u8] = b"paceline-pinned";

/// The ALPN names of HTTP/2 and HTTP/1.1, in order of preference.
pub fn http_protocols() -> Vec<Vec<u8>> {
    vec![b"h2".into(), b"http/1.1".into()]
}

#[expect(
    deprecated,
    reason = "ring has no post-quantum key exchange, but the provider that has takes minutes to build"
)]
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}

/// The SHA-256 of a certificate or a key, in hexadecimal.
pub fn fingerprint(der: &[u8]) -> String {
    hex::encode(ring::digest::digest(&ring::digest::SHA256, der))
}
