//! Where a job's repository is, checked so that it can become neither an option nor a remote helper.

use std::path::{Path, PathBuf};

use paceline_protocol::{Invalid, without_credentials};
use paceline_workload::{Error, Host, Submitter};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use super::{Git, mirror};

pub const SCHEMES: [&str; 4] = ["https", "http", "ssh", "git"];
const MAX_BYTES: usize = 4096;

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
        credentials: Option<(String, String)>,
    },
}

impl Location {
    pub fn new(repo: &str, submitter: &Submitter<'_>) -> Result<Self, Invalid> {
        let refuse = |cause: &str| Invalid::field("repo", cause);
        if repo.len() > MAX_BYTES || repo.contains(char::is_control) {
            return Err(refuse("is too long, or holds a control character"));
        }
        let as_path = repo
            .strip_prefix("file://")
            .map(|path| percent_decode_str(path).decode_utf8_lossy());
        if let Some(path) =
            Some(as_path.as_deref().unwrap_or(repo)).filter(|path| path.starts_with('/'))
        {
            let roots = submitter
                .repo_roots
                .iter()
                .filter_map(|root| root.canonicalize().ok());
            let roots = (!submitter.is_admin).then(|| roots.collect::<Vec<_>>());
            // A path that is not there yet may be once the job's parents have run, so it is checked again then.
            let existing = Path::new(path)
                .ancestors()
                .find_map(|folder| folder.canonicalize().ok())
                .unwrap_or_default();
            check_within(&existing, roots.as_deref())
                .map_err(|cause| refuse(&cause).forbidden())?;
            return Ok(Self::Local {
                path: path.into(),
                roots,
            });
        }
        let is_host =
            |host: &str| host.starts_with(|c: char| c.is_ascii_alphanumeric() || c == '[');
        let hosts_are_plain = |authority: &str| {
            is_host(authority) && authority.rsplit('@').next().is_some_and(is_host)
        };
        let url = without_credentials(repo);
        let is_url = match (url.split_once("://"), url.split_once(':')) {
            (Some((scheme, rest)), _) => {
                SCHEMES.contains(&scheme) && hosts_are_plain(rest.split('/').next().unwrap_or(rest))
            }
            (None, Some((host, path))) => {
                hosts_are_plain(host) && !host.contains('/') && !path.starts_with([':', '-'])
            }
            (None, None) => false,
        };
        if !is_url {
            return Err(refuse(
                "must be an https://, ssh:// or git:// URL, user@host:path, or an absolute path",
            ));
        }
        let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let given = repo
            .split_once("://")
            .filter(|_| url != repo)
            .and_then(|(_, rest)| rest.rsplit_once('@'));
        let credentials = given
            .map(|(who, _)| who.split_once(':').unwrap_or((who, "")))
            .map(|(user, secret)| (decode(user), decode(secret)));
        match &credentials {
            Some(_) if !url.starts_with("http") => Err(refuse(
                "only an https:// or http:// URL can hold a password",
            )),
            Some((user, secret)) if format!("{user}{secret}").contains(char::is_control) => {
                Err(refuse("holds a control character"))
            }
            _ => Ok(Self::Remote { url, credentials }),
        }
    }

    pub fn shown(&self) -> String {
        match self {
            Self::Local { path, .. } => path.display().to_string(),
            Self::Remote { url, .. } => url.clone(),
        }
    }

    /// A remote repository is fetched, unless the scheduler's copy has the commit that is `pinned`.
    pub fn open<'a>(&self, host: &'a dyn Host, pinned: Option<&str>) -> Result<Git<'a>, Error> {
        let (path, roots) = match self {
            Self::Local { path, roots } => (path, roots.as_deref()),
            Self::Remote { url, credentials } => {
                return mirror::open(host, url, credentials.as_ref(), pinned);
            }
        };
        let fail = |cause: String| {
            Error::Failed(format!(
                "cannot read the repository {}: {cause}",
                path.display()
            ))
        };
        let git = Git {
            folder: path
                .canonicalize()
                .map_err(|error| fail(error.to_string()))?,
            host,
        };
        check_within(&git.folder, roots).map_err(fail)?;
        if pinned.is_none() {
            let objects = git
                .text(&["rev-parse", "--git-path", "objects"])
                .map_err(|error| fail(error.to_string()))?;
            check_within(&git.folder.join(objects).canonicalize()?, roots).map_err(fail)?;
        }
        Ok(git)
    }
}

fn check_within(path: &Path, roots: Option<&[PathBuf]>) -> Result<(), String> {
    match roots {
        Some(roots) if !roots.iter().any(|root| path.starts_with(root)) => {
            Err("only the admin may name a path outside the scheduler's --repo-root".into())
        }
        _ => Ok(()),
    }
}
