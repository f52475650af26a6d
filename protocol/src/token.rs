//! Tokens: `paceline_<fingerprint of the certificate authority>_<secret>`.

use std::{fmt, str::FromStr};

/// A bearer token. It is never shown by `Debug`, so it cannot reach a log by accident.
#[derive(Clone, PartialEq, Eq)]
pub struct Token(String);

const PREFIX: &str = "paceline_";
const FINGERPRINT_DIGITS: usize = 64;

#[derive(Debug, thiserror::Error)]
#[error(
    "this is not a whole Paceline token; copy all of it, from `{PREFIX}` to the end of the line"
)]
pub struct InvalidToken;

impl Token {
    /// Joins a SHA-256 fingerprint in hexadecimal and a secret.
    pub fn new(fingerprint: &str, secret: &str) -> Result<Self, InvalidToken> {
        format!("{PREFIX}{fingerprint}_{secret}").parse()
    }

    /// The SHA-256 of the authority's certificate, in hexadecimal.
    pub fn fingerprint(&self) -> &str {
        &self.0[PREFIX.len()..][..FINGERPRINT_DIGITS]
    }

    pub fn secret(&self) -> &str {
        &self.0[PREFIX.len() + FINGERPRINT_DIGITS + 1..]
    }

    /// The whole token, for an `Authorization` header or its owner's eyes.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl FromStr for Token {
    type Err = InvalidToken;
    fn from_str(text: &str) -> Result<Self, InvalidToken> {
        let text = text.trim_start_matches('\u{feff}').trim();
        let rest = text.strip_prefix(PREFIX).ok_or(InvalidToken)?;
        let (fingerprint, secret) = rest.split_once('_').ok_or(InvalidToken)?;
        let has_fingerprint = fingerprint.len() == FINGERPRINT_DIGITS
            && fingerprint.bytes().all(|byte| byte.is_ascii_hexdigit());
        let has_secret = !secret.is_empty() && secret.bytes().all(|byte| byte.is_ascii_graphic());
        if has_fingerprint && has_secret {
            Ok(Self(text.to_owned()))
        } else {
            Err(InvalidToken)
        }
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}
