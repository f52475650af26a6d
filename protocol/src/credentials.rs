//! Removes secrets from a URL or an argument before it is shown or stored.

use crate::token::Token;

/// The URL without its password or token. The plain user name of an `ssh://` URL stays, as it is no secret.
pub fn without_credentials(url: &str) -> String {
    let Some((scheme, rest)) = url.split_once("://") else {
        return url.into();
    };
    let Some((before_at, after_at)) = rest.rsplit_once('@') else {
        return url.into();
    };
    // After a slash the `@` is part of the path, unless a colon shows that the slash may be in a password.
    let is_in_path = before_at.contains('/');
    let may_have_password = before_at.contains(':');
    if !may_have_password && (is_in_path || scheme.contains("ssh")) {
        url.into()
    } else {
        format!("{scheme}://{after_at}")
    }
}

/// A URL or an argument as a message may quote it, even if it is malformed: without credentials, a query, a
/// fragment, a token, or what follows `password=`.
pub fn without_secrets(text: &str) -> String {
    if text.parse::<Token>().is_ok() {
        return "paceline_...".into();
    }
    let mut shown = match text.split_once('@') {
        _ if text.contains("://") => without_query(&without_credentials(text)).into(),
        Some((before_at, _)) if before_at.contains(':') => text.rsplit('@').take(1).collect(),
        _ => text.to_owned(),
    };
    for name in ["password=", "token="] {
        if let Some(start) = shown.find(name) {
            shown.replace_range(start + name.len().., "...");
        }
    }
    shown
}

fn without_query(url: &str) -> &str {
    url.split(['?', '#']).next().unwrap_or(url)
}

#[cfg(test)]
mod tests {
    use super::{without_credentials, without_secrets};

    #[test]
    fn a_malformed_url_is_quoted_without_its_secrets() {
        for (text, shown) in [
            ("http://me:secret@host/a?key=secret", "http://host/a"),
            ("https://host/#token=secret", "https://host/"),
            ("me:sec@ret@host:1", "host:1"),
            ("host=db password=secret", "host=db password=..."),
            ("git@host:repo", "git@host:repo"),
        ] {
            assert_eq!(without_secrets(text), shown);
        }
    }

    #[test]
    fn passwords_and_tokens_are_removed() {
        for user in ["token", "me:secret", "me:se/cr@et"] {
            let url = format!("https://{user}@host/repo");
            assert_eq!(without_credentials(&url), "https://host/repo");
        }
        assert_eq!(without_credentials("ssh://me:secret@host"), "ssh://host");
    }

    #[test]
    fn a_url_with_no_secret_is_unchanged() {
        for url in [
            "ssh://git@host/repo",
            "https://host/repo@main",
            "git@host:repo",
        ] {
            assert_eq!(without_credentials(url), url);
        }
    }
}
