//! Parses schedulers' URLs, and escapes text for paths and queries.

use std::net::IpAddr;

use paceline_protocol::{Token, without_secrets};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::Url;

use crate::error::{Error, Result};

const DEFAULT_PORT: u16 = 8443;

/// Whether a URL, with or without its scheme, names this machine.
pub fn is_loopback(url: &str) -> bool {
    let without_scheme = url.trim().rsplit("://").next().unwrap_or_default();
    let Ok(url) = Url::parse(&format!("https://{without_scheme}")) else {
        return false;
    };
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
    host == "localhost" || host.parse::<IpAddr>().is_ok_and(|ip| ip.is_loopback())
}

/// A scheduler's URL without a final slash. A bare host gets `https://` and the default port.
pub fn base_url(text: &str) -> Result<String> {
    let text = text.trim();
    let shown = without_secrets(text);
    let invalid = |cause| Error::SetUp(format!("{shown:?} is not a scheduler's URL: {cause}"));
    if text.parse::<Token>().is_ok() {
        return Err(invalid("it is a token"));
    }
    let is_bare = !text.contains("://");
    let with_scheme = if is_bare {
        format!("https://{text}")
    } else {
        text.into()
    };
    let mut url = Url::parse(&with_scheme).map_err(|_| invalid("write it as https://HOST:8443"))?;
    if url.scheme() != "https" {
        return Err(invalid("it must start with https://"));
    }
    // `Url::port` is also `None` for 443, since that is the scheme's own port.
    let has_port = url.port().is_some() || text.ends_with(":443");
    if is_bare && !has_port {
        url.set_port(Some(DEFAULT_PORT))
            .map_err(|()| invalid("it has no host"))?;
    }
    // Only the token signs in, and messages quote this URL. These calls fail only for a URL without a host.
    let _ = url.set_username("");
    let _ = url.set_password(None);
    url.set_query(None);
    url.set_fragment(None);
    Ok(url.as_str().trim_end_matches('/').into())
}

/// Escapes text for use as one segment of a path, or as one value of a query.
pub fn escape(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'-')
        .remove(b'_')
        .remove(b'.')
        .remove(b'~');
    utf8_percent_encode(text, RESERVED).to_string()
}

#[cfg(test)]
mod tests {
    use super::{base_url, is_loopback};

    #[test]
    fn only_this_machine_is_loopback() {
        for url in [
            "localhost",
            "https://127.0.0.2:8443/",
            "http://me:secret@[::1]:3128",
        ] {
            assert!(is_loopback(url), "{url}");
        }
        for url in ["127.example.org", "https://localhost.example.org", ""] {
            assert!(!is_loopback(url), "{url}");
        }
    }

    #[test]
    fn a_url_may_be_a_bare_host_but_never_plain_http() {
        assert_eq!(base_url(" head ").unwrap(), "https://head:8443");
        assert_eq!(
            base_url("https://head:9/#token=x").unwrap(),
            "https://head:9"
        );
        let error = base_url("http://head:8443").unwrap_err();
        assert!(error.to_string().contains("https://"));
        assert!(base_url("").is_err());
    }
}
