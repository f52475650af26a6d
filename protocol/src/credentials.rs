//! Removes secrets from a URL before it is shown or stored.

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

#[cfg(test)]
mod tests {
    use super::without_credentials;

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
