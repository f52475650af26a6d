//! Decides whether a certificate is for the host that was asked for, as `sslmode=verify-full` does.

use std::net::IpAddr;

use rustls::{CertificateError, pki_types::ServerName};
use x509_cert::{
    Certificate,
    der::oid::db::rfc4519::COMMON_NAME,
    ext::pkix::{SubjectAltName, name::GeneralName},
};

/// What a certificate says that it is for.
#[derive(Default)]
pub struct Names {
    /// The alternative names that are DNS names.
    pub dns_names: Vec<String>,
    /// The alternative names that are addresses.
    pub addresses: Vec<IpAddr>,
    /// The first common name of the subject.
    pub common_name: Option<String>,
}

impl Names {
    pub fn of(certificate: &Certificate) -> Result<Self, CertificateError> {
        let content = &certificate.tbs_certificate;
        let mut names = Self::default();
        let mut subject = content.subject.0.iter().flat_map(|part| part.0.iter());
        if let Some(name) = subject.find(|attribute| attribute.oid == COMMON_NAME) {
            names.common_name = Some(String::from_utf8_lossy(name.value.value()).into());
        }
        let alternatives = content.get::<SubjectAltName>();
        let alternatives = alternatives.map_err(|_| CertificateError::BadEncoding)?;
        for alternative in alternatives.into_iter().flat_map(|(_, list)| list.0) {
            match alternative {
                GeneralName::DnsName(name) => names.dns_names.push(name.to_string()),
                GeneralName::IpAddress(bytes) => names.addresses.push(address(bytes.as_bytes())?),
                _ => {}
            }
        }
        Ok(names)
    }

    /// The common name counts only if no alternative name is of the host's kind: a DNS name or an address.
    pub fn uses_common_name(&self, host: &ServerName<'_>) -> bool {
        match host {
            ServerName::IpAddress(_) => self.addresses.is_empty(),
            _ => self.dns_names.is_empty(),
        }
    }

    pub fn check(&self, host: &ServerName<'_>) -> Result<(), CertificateError> {
        let mut names = self.dns_names.clone();
        names.extend(self.addresses.iter().map(IpAddr::to_string));
        if self.uses_common_name(host) {
            names.extend(self.common_name.clone());
        }
        if names.iter().any(|name| matches(name, &host.to_str())) {
            return Ok(());
        }
        Err(CertificateError::NotValidForNameContext {
            expected: host.to_owned(),
            presented: names,
        })
    }
}

fn address(bytes: &[u8]) -> Result<IpAddr, CertificateError> {
    if let Ok(bytes) = <[u8; 4]>::try_from(bytes) {
        return Ok(bytes.into());
    }
    let bytes = <[u8; 16]>::try_from(bytes).map_err(|_| CertificateError::BadEncoding)?;
    Ok(bytes.into())
}

/// A leading `*.` stands for exactly one label.
fn matches(name: &str, host: &str) -> bool {
    match (name.strip_prefix("*."), host.split_once('.')) {
        (Some(domain), Some((_, host_domain))) => domain.eq_ignore_ascii_case(host_domain),
        _ => name.eq_ignore_ascii_case(host),
    }
}
