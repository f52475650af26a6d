//! The authority that a scheduler makes on its first start, and the certificates that it signs.

use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};
use rustls::{
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::CertifiedKey,
};
use time::{Duration, OffsetDateTime};

use crate::{
    error::Error,
    tls::{fingerprint, provider},
};

/// Every token names the authority, so it must stay valid for longer than any of them.
const AUTHORITY_DAYS: i64 = 50 * 365;
const SERVER_DAYS: i64 = 90;
/// Certificates start this early, for machines whose clocks are behind.
const CLOCK_SKEW_DAYS: i64 = 7;

/// An installation's private certificate authority, with its key.
#[derive(Clone)]
pub struct Authority {
    cert_pem: String,
    key_pem: String,
    /// The certificate of `cert_pem`, decoded.
    der: CertificateDer<'static>,
}

impl Authority {
    pub fn generate() -> Result<Self, Error> {
        Self::with_key(KeyPair::generate()?)
    }

    /// An authority that is needed for one job, and not for decades. Its keys are on the curve P-256,
    /// which is many times as fast as the usual P-384.
    pub fn generate_temporary() -> Result<Self, Error> {
        Self::with_key(KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256)?)
    }

    fn with_key(key: KeyPair) -> Result<Self, Error> {
        let certificate = authority_params(&key).self_signed(&key)?;
        Self::from_pem(certificate.pem(), key.serialize_pem())
    }

    pub fn from_pem(cert_pem: String, key_pem: String) -> Result<Self, Error> {
        Ok(Self {
            der: CertificateDer::from_pem_slice(cert_pem.as_bytes())?,
            cert_pem,
            key_pem,
        })
    }

    pub fn cert_pem(&self) -> &str {
        &self.cert_pem
    }

    pub fn key_pem(&self) -> &str {
        &self.key_pem
    }

    /// The SHA-256 of its certificate, in hexadecimal.
    pub fn fingerprint(&self) -> String {
        fingerprint(&self.der)
    }

    /// A server's key and chain. The chain ends with the authority, which is how a pinning client gets it.
    pub fn sign_server(&self, hostnames: &[String]) -> Result<CertifiedKey, Error> {
        let signer = KeyPair::from_pem(&self.key_pem)?;
        let key = KeyPair::generate_for(signer.algorithm())?;
        let issuer = Issuer::new(authority_params(&signer), signer);
        let mut params = with_name_and_lifetime(
            CertificateParams::new(hostnames)?,
            "Paceline scheduler",
            SERVER_DAYS,
        );
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        params.use_authority_key_identifier_extension = true;
        let certificate = params.signed_by(&key, &issuer)?;
        let chain = vec![certificate.der().clone(), self.der.clone()];
        let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
        Ok(CertifiedKey::from_der(chain, key, &provider())?)
    }
}

/// The name comes from the key, so that two installations' authorities can be trusted side by side.
fn authority_params(key: &KeyPair) -> CertificateParams {
    let name = format!(
        "Paceline authority {}",
        &fingerprint(key.public_key_raw())[..12]
    );
    let mut params = with_name_and_lifetime(CertificateParams::default(), &name, AUTHORITY_DAYS);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

fn with_name_and_lifetime(
    mut params: CertificateParams,
    name: &str,
    days: i64,
) -> CertificateParams {
    let now = OffsetDateTime::now_utc();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params.not_before = now - Duration::days(CLOCK_SKEW_DAYS);
    params.not_after = now + Duration::days(days);
    params
}
