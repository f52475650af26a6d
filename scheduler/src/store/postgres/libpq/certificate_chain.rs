//! Follows a certificate that rustls cannot check up to a trusted authority.
//!
//! It knows only plain chains. One with limits on names, or with an unknown critical extension, is refused.

use paceline_certs::provider;
use rustls::{
    CertificateError,
    pki_types::{CertificateDer, SignatureVerificationAlgorithm, UnixTime},
};
use x509_cert::{
    Certificate, Version,
    der::{
        AnyRef, Decode, Encode,
        oid::{AssociatedOid, db::rfc5280::ID_KP_SERVER_AUTH},
    },
    ext::pkix::{BasicConstraints, ExtendedKeyUsage, KeyUsage, NameConstraints, SubjectAltName},
    spki::AlgorithmIdentifierOwned,
};

/// The most certificates between the server's and a trusted one.
const MAX_INTERMEDIATES: u8 = 8;

/// Every one of `roots` is trusted as it is, even if it is the server's own.
pub fn verify(
    leaf: &Certificate,
    intermediates: &[CertificateDer<'_>],
    roots: &[CertificateDer<'_>],
    now: UnixTime,
) -> Result<(), CertificateError> {
    let roots = parse_all(roots);
    let intermediates = parse_all(intermediates);
    check_usable(leaf, now)?;
    let mut certificate = leaf;
    for intermediates_below in 0..=MAX_INTERMEDIATES {
        if roots.contains(certificate) {
            return Ok(());
        }
        let issuers = roots.iter().chain(&intermediates).filter(|issuer| {
            // Version 1 cannot say that it is an authority's, so only a trusted one counts as that.
            let is_old_root =
                issuer.tbs_certificate.version == Version::V1 && roots.contains(issuer);
            let may_issue =
                is_old_root && is_self_issued(issuer) || may_issue(issuer, intermediates_below);
            may_issue && has_signed(issuer, certificate)
        });
        certificate = first_usable(issuers, now)?;
    }
    Err(CertificateError::UnknownIssuer)
}

pub fn is_authority(certificate: &Certificate) -> bool {
    let constraints = certificate.tbs_certificate.get::<BasicConstraints>();
    matches!(constraints, Ok(Some((_, constraints))) if constraints.ca)
}

/// Whether the key in `signer` has signed the message with this algorithm.
pub fn is_signed_with(
    algorithm: &dyn SignatureVerificationAlgorithm,
    signer: &Certificate,
    message: &[u8],
    signature: &[u8],
) -> bool {
    let key = &signer.tbs_certificate.subject_public_key_info;
    let key_bytes = key.subject_public_key.raw_bytes();
    is_identified_by(&key.algorithm, &algorithm.public_key_alg_id())
        && algorithm
            .verify_signature(key_bytes, message, signature)
            .is_ok()
}

fn parse_all(certificates: &[CertificateDer<'_>]) -> Vec<Certificate> {
    let parsed = certificates.iter().map(|der| Certificate::from_der(der));
    parsed.filter_map(Result::ok).collect()
}

/// A file may hold an authority's expired certificate beside its renewed one.
fn first_usable<'a>(
    issuers: impl Iterator<Item = &'a Certificate>,
    now: UnixTime,
) -> Result<&'a Certificate, CertificateError> {
    let mut fault = CertificateError::UnknownIssuer;
    for issuer in issuers {
        match check_usable(issuer, now) {
            Ok(()) => return Ok(issuer),
            Err(error) => fault = error,
        }
    }
    Err(fault)
}

/// Checks what every certificate in a server's chain must satisfy.
fn check_usable(certificate: &Certificate, now: UnixTime) -> Result<(), CertificateError> {
    let content = &certificate.tbs_certificate;
    if now.as_secs() < content.validity.not_before.to_unix_duration().as_secs() {
        return Err(CertificateError::NotValidYet);
    }
    if now.as_secs() > content.validity.not_after.to_unix_duration().as_secs() {
        return Err(CertificateError::Expired);
    }
    let understood = [
        BasicConstraints::OID,
        ExtendedKeyUsage::OID,
        KeyUsage::OID,
        SubjectAltName::OID,
    ];
    for extension in content.extensions.iter().flatten() {
        let is_binding = extension.critical || extension.extn_id == NameConstraints::OID;
        if is_binding && !understood.contains(&extension.extn_id) {
            return Err(CertificateError::UnhandledCriticalExtension);
        }
    }
    match content.get::<ExtendedKeyUsage>() {
        Ok(None) => Ok(()),
        Ok(Some((_, purposes))) if purposes.0.contains(&ID_KP_SERVER_AUTH) => Ok(()),
        _ => Err(CertificateError::InvalidPurpose),
    }
}

fn may_issue(issuer: &Certificate, intermediates_below: u8) -> bool {
    let content = &issuer.tbs_certificate;
    let Ok(Some((_, constraints))) = content.get::<BasicConstraints>() else {
        return false;
    };
    let may_sign = match content.get::<KeyUsage>() {
        Ok(usage) => usage.is_none_or(|(_, usage)| usage.key_cert_sign()),
        Err(_) => false,
    };
    let most_below = constraints.path_len_constraint.unwrap_or(u8::MAX);
    constraints.ca && may_sign && intermediates_below <= most_below
}

fn is_self_issued(certificate: &Certificate) -> bool {
    certificate.tbs_certificate.subject == certificate.tbs_certificate.issuer
}

fn has_signed(issuer: &Certificate, certificate: &Certificate) -> bool {
    if issuer.tbs_certificate.subject != certificate.tbs_certificate.issuer {
        return false;
    }
    let Ok(content) = certificate.tbs_certificate.to_der() else {
        return false;
    };
    let signature = certificate.signature.raw_bytes();
    let algorithms = provider().signature_verification_algorithms.all;
    algorithms.iter().any(|algorithm| {
        is_identified_by(
            &certificate.signature_algorithm,
            &algorithm.signature_alg_id(),
        ) && is_signed_with(*algorithm, issuer, &content, signature)
    })
}

/// rustls identifies an algorithm by its DER, without the sequence around it.
fn is_identified_by(algorithm: &AlgorithmIdentifierOwned, identifier: &[u8]) -> bool {
    let der = algorithm.to_der().unwrap_or_default();
    AnyRef::from_der(&der).is_ok_and(|sequence| sequence.value() == identifier)
}
