//! Where a job's repository is, checked so that it can become neither an option nor a remote
//! helper.

use std::path::{Path, PathBuf};

use paceline_protocol::{Invalid, without_credentials, without_secrets};
use paceline_workload::{Error, Host, Submitter};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use super::{
    command::Git,
    mirror::{self, Credentials, SCHEMES},
};

const MAX_BYTES: usize = 4096;

/// A repository on the scheduler's disk, or one to fetch.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Location {
    /// `roots` are the folders that it must lie in; `None` for the admin.
    Local {
        path: PathBuf,
        roots: Option<Vec<PathBuf>>,
    },
    /// The URL has no credentials in it, so that nothing that quotes it can give them away.
    Remote {
        url: String,
        credentials: Option<Credentials>,
    },
}

impl Location {
    /// Checks a job's `repo` field.
    pub fn new(repo: &str, submitter: &Submitter<'_>) -> Result<Self, Invalid> {
        if repo.len() > MAX_BYTES || repo.contains(char::is_control) {
            return Err(refusal("is too long, or holds a control character"));
        }
        let path = match repo.strip_prefix("file://") {
            Some(encoded) => percent_decode(encoded),
            None => repo.to_owned(),
        };
        if path.starts_with('/') {
            Self::local(path.into(), submitter)
        } else {
            Self::remote(repo)
        }
    }

    fn local(path: PathBuf, submitter: &Submitter<'_>) -> Result<Self, Invalid> {
        let real_roots = submitter
            .repo_roots
            .iter()
            .filter_map(|root| root.canonicalize().ok());
        let roots: Option<Vec<_>> = (!submitter.is_admin).then(|| real_roots.collect());
        // A path that is missing may exist once the job's parents have run. So this checks the part
        // that exists, and `open` checks the whole.
        let existing = path
            .ancestors()
            .find_map(|folder| folder.canonicalize().ok())
            .unwrap_or_default();
        check_within(&existing, roots.as_deref()).map_err(|cause| refusal(&cause).forbidden())?;
        Ok(Self::Local { path, roots })
    }

    fn remote(repo: &str) -> Result<Self, Invalid> {
        let url = without_credentials(repo);
        if !is_plain_url(&url) {
            return Err(refusal(
                "must be an https://, ssh:// or git:// URL, user@host:path, or an absolute path",
            ));
        }
        let credentials = if url == repo {
            None
        } else {
            credentials_in(repo)
        };
        if let Some(Credentials { user, secret }) = &credentials {
            if !url.starts_with("http") {
                return Err(refusal(
                    "only an https:// or http:// URL can hold a password",
                ));
            }
            if user.contains(char::is_control) || secret.contains(char::is_control) {
                return Err(refusal("holds a control character"));
            }
        }
        Ok(Self::Remote { url, credentials })
    }

    /// The `repo` field as the job's user sees it, without credentials.
    pub fn shown(&self) -> String {
        match self {
            Self::Local { path, .. } => path.display().to_string(),
            Self::Remote { url, .. } => without_secrets(url),
        }
    }

    /// A remote repository is fetched, unless the scheduler's copy has the commit that is `pinned`.
    pub fn open<'a>(&self, host: &'a dyn Host, pinned: Option<&str>) -> Result<Git<'a>, Error> {
        match self {
            Self::Local { path, roots } => open_local(host, path, roots.as_deref(), pinned),
            Self::Remote { url, credentials } => {
                mirror::open(host, url, credentials.as_ref(), pinned)
            }
        }
    }
}

fn open_local<'a>(
    host: &'a dyn Host,
    path: &Path,
    roots: Option<&[PathBuf]>,
    pinned: Option<&str>,
) -> Result<Git<'a>, Error> {
    let fail = |cause: String| {
        let path = path.display();
        Error::Failed(format!("cannot read the repository {path}: {cause}"))
    };
    let folder = path
        .canonicalize()
        .map_err(|error| fail(error.to_string()))?;
    let top = top_folder(&folder);
    check_within(top, roots).map_err(fail)?;
    let inner = folder.strip_prefix(top).unwrap_or(&folder);
    let git = Git {
        folder: top.into(),
        subfolder: inner
            .iter()
            .map(|name| format!("{}/", name.display()))
            .collect(),
        host,
    };
    if pinned.is_none() {
        // A linked working tree keeps its objects elsewhere, and that must be allowed too.
        let objects = git
            .text(&["rev-parse", "--git-path", "objects"])
            .map_err(|error| fail(error.to_string()))?;
        check_within(&git.folder.join(objects).canonicalize()?, roots).map_err(fail)?;
    }
    Ok(git)
}

/// The top of the checkout that a folder is in. A bare repository, or a folder in no checkout, is its own top.
fn top_folder(folder: &Path) -> &Path {
    let is_bare = folder.join("HEAD").is_file() && folder.join("refs").is_dir();
    let checkout = folder.ancestors().find(|it| it.join(".git").exists());
    checkout.filter(|_| !is_bare).unwrap_or(folder)
}

/// Whether this is `SCHEME://HOST/PATH` or `HOST:PATH`, with no part that git or ssh could take for
/// an option or a helper.
fn is_plain_url(url: &str) -> bool {
    if let Some((scheme, rest)) = url.split_once("://") {
        let authority = rest.split('/').next().unwrap_or(rest);
        return SCHEMES.contains(&scheme) && is_plain_authority(authority);
    }
    let Some((authority, path)) = url.split_once(':') else {
        return false;
    };
    // `USER:PASSWORD@HOST/PATH` lacks its scheme. As `HOST:PATH`, its password would be shown.
    let has_password =
        !authority.contains('@') && path.split('/').next().is_some_and(|it| it.contains('@'));
    !has_password
        && is_plain_authority(authority)
        && !authority.contains('/')
        && !path.starts_with([':', '-'])
}

/// Whether both `USER@HOST` as a whole and its host start as a host's name or address does.
fn is_plain_authority(authority: &str) -> bool {
    let starts_plainly =
        |text: &str| text.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '[');
    let host = authority.rsplit('@').next().unwrap_or(authority);
    starts_plainly(authority) && starts_plainly(host)
}

fn credentials_in(url: &str) -> Option<Credentials> {
    let (_, after_scheme) = url.split_once("://")?;
    let (given, _) = after_scheme.rsplit_once('@')?;
    let (user, secret) = given.split_once(':').unwrap_or((given, ""));
    Some(Credentials {
        user: percent_decode(user),
        secret: percent_decode(secret),
    })
}

fn percent_decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

fn refusal(cause: &str) -> Invalid {
    Invalid::field("repo", cause)
}

fn check_within(path: &Path, roots: Option<&[PathBuf]>) -> Result<(), String> {
    match roots {
        Some(roots) if !roots.iter().any(|root| path.starts_with(root)) => {
            Err("only the admin may name a path outside the scheduler's --repo-root".into())
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn credentials_are_stored_decoded_as_a_pair_beside_the_url() {
        let url = "https://localhost/a.git";
        let stored = json!({"remote": {"url": url, "credentials": ["ann", "p@ss"]}});
        let location = Location::remote("https://ann:p%40ss@localhost/a.git").unwrap();
        assert_eq!(json!(location), stored);
        let read: Location = serde_json::from_value(stored.clone()).unwrap();
        assert_eq!(json!(read), stored);
        assert_eq!(read.shown(), url);
    }
}
