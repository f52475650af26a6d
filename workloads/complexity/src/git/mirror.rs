//! The scheduler's copies of remote repositories.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
    process::Command,
    time::{Duration, SystemTime},
};

use paceline_protocol::without_secrets;
use paceline_workload::{Error, Host};
use ring::digest::{SHA256, digest};

use serde::{Deserialize, Serialize, Serializer};

use super::command::{Git, POLL_INTERVAL};

/// The protocols that a fetch may use.
pub const SCHEMES: [&str; 4] = ["https", "http", "ssh", "git"];

/// Past this, the copies that have gone unused for longest are removed. One that is in use never
/// is.
const CACHE_BYTES: u64 = 20 << 30;
/// A copy counts as in use for this long after it was last opened.
const IN_USE_FOR: Duration = Duration::from_secs(3600);
/// The file in each copy that is locked during a fetch. Its time is that of the copy's last use.
const USED_FILE: &str = "used";
const REMOTE_HEAD: &str = "refs/remote/HEAD";
/// Credentials reach git through its environment, since arguments are there for all to see.
const CREDENTIAL_HELPER: &str = r#"credential.helper=!f() { printf 'username=%s\npassword=%s\n' "$PACELINE_GIT_USER" "$PACELINE_GIT_SECRET"; }; f"#;
/// What git says when the server has the other hash, in the new version of its protocol and in the old one.
const HASH_ERRORS: [&str; 2] = ["mismatched algorithms", "this repository's object format"];
/// These keep ssh from asking questions, and from waiting for ever.
const SSH_OPTIONS: &str = "-o BatchMode=yes -o ConnectTimeout=15 -o ServerAliveInterval=20";

/// What a job's URL had before its `@`. In JSON it is a pair.
#[derive(Deserialize)]
pub struct Credentials {
    pub user: String,
    pub secret: String,
}

impl Serialize for Credentials {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        (&self.user, &self.secret).serialize(to)
    }
}

/// Opens the copy of `url`, and fetches unless it has the commit that is `pinned`.
///
/// Each set of credentials has its own copy, so nobody reads what only another's password could
/// fetch.
pub fn open<'a>(
    host: &'a dyn Host,
    url: &str,
    credentials: Option<&Credentials>,
    pinned: Option<&str>,
) -> Result<Git<'a>, Error> {
    let identity = serde_json::to_vec(&(url, credentials))?;
    let name = hex::encode(&digest(&SHA256, &identity).as_ref()[..16]);
    let git = Git {
        folder: host.cache_dir().join(name),
        subfolder: String::new(),
        host,
    };
    fs::create_dir_all(&git.folder)?;
    let lock = File::create(git.folder.join(USED_FILE))?;
    let is_enough = || pinned.is_some_and(|commit| has_commit(&git, commit));
    if is_enough() {
        return Ok(git);
    }
    while let Err(TryLockError::WouldBlock) = lock.try_lock() {
        if host.is_abandoned() {
            return Err(Error::Failed("the job has ended".into()));
        }
        std::thread::sleep(POLL_INTERVAL);
    }
    // Another job may have fetched while this one waited for the lock.
    if !is_enough() {
        fetch(&git, url, credentials).map_err(|error| {
            Error::Failed(format!("cannot fetch {}: {error}", without_secrets(url)))
        })?;
        // The job can go on even if no room could be made.
        let _ = evict(host.cache_dir());
    }
    Ok(git)
}

/// Whether the copy has the commit, and all the history that leads to it.
fn has_commit(git: &Git<'_>, commit: &str) -> bool {
    let arguments = ["rev-list", "--quiet", "-1", commit, "--not", "--all"];
    git.text(&arguments).is_ok()
}

fn fetch(git: &Git<'_>, url: &str, credentials: Option<&Credentials>) -> Result<(), Error> {
    // A fetch that was killed leaves its locks, and the lock on the folder shows that none runs
    // now.
    for file in files_under(&git.folder) {
        if file.extension() == Some("lock".as_ref()) {
            let _ = fs::remove_file(file);
        }
    }
    let init_and_fetch = |options: &[&str]| {
        git.text(&[&["init", "--quiet", "--bare", "--template="], options].concat())?;
        git.text(&["symbolic-ref", "HEAD", REMOTE_HEAD])?;
        let command = fetch_command(git, url, credentials);
        git.run(command, &[], |out| Ok(io::copy(out, &mut io::sink())?))
    };
    let mut fetched = init_and_fetch(&[]);
    // A copy must name its objects with the same hash as the server, which shows only now.
    if let Err(Error::Failed(cause)) = &fetched
        && HASH_ERRORS.iter().any(|error| cause.contains(error))
    {
        let has_sha_1 = git.text(&["rev-parse", "--show-object-format"])? == "sha1";
        let hash = if has_sha_1 { "sha256" } else { "sha1" };
        clear(&git.folder)?;
        fetched = init_and_fetch(&[&format!("--object-format={hash}")]);
    }
    match fetched {
        Ok(_) => Ok(()),
        Err(Error::Failed(cause)) if cause.contains("terminal prompts disabled") => {
            Err(Error::Failed(
                "it asks for a password, or does not exist; write https://USER:TOKEN@HOST/..."
                    .into(),
            ))
        }
        Err(Error::Failed(cause)) => Err(Error::Failed(hide_secrets(&cause, credentials))),
        Err(error) => Err(error),
    }
}

/// Empties a copy, except for the file that is locked.
fn clear(folder: &Path) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_type()?.is_dir() {
            fs::remove_dir_all(entry.path())?;
        } else if entry.file_name() != USED_FILE {
            fs::remove_file(entry.path())?;
        }
    }
    Ok(())
}

/// Git may quote a proxy's URL, a URL from the operator's configuration, or a server that repeats a password.
fn hide_secrets(message: &str, credentials: Option<&Credentials>) -> String {
    let parts = message.split_inclusive([' ', '\'']);
    let mut shown = String::new();
    for part in parts {
        let word = part.trim_end_matches([' ', '\'']);
        shown += &without_secrets(word);
        shown += &part[word.len()..];
    }
    let secret = match credentials {
        // A token is often written in the user's place.
        Some(Credentials { user, secret }) if secret.is_empty() => user,
        Some(Credentials { secret, .. }) => secret,
        None => return shown,
    };
    if secret.is_empty() {
        shown
    } else {
        shown.replace(secret, "...")
    }
}

/// A fetch of every branch and tag, which asks no questions and leaves no process behind.
fn fetch_command(git: &Git<'_>, url: &str, credentials: Option<&Credentials>) -> Command {
    let mut command = git.command(&["-c", "gc.autoDetach=false"]);
    command.args(["-c", "maintenance.autoDetach=false"]);
    command.args(["-c", "http.lowSpeedLimit=1", "-c", "http.lowSpeedTime=60"]);
    if let Some(Credentials { user, secret }) = credentials {
        command.args(["-c", "credential.helper=", "-c", CREDENTIAL_HELPER]);
        command.env("PACELINE_GIT_USER", user);
        command.env("PACELINE_GIT_SECRET", secret);
    }
    command.env("GIT_ALLOW_PROTOCOL", SCHEMES.join(":"));
    command.env("GIT_TERMINAL_PROMPT", "0");
    command.env("GIT_ASKPASS", "");
    let is_set = |name| std::env::var_os(name).is_some();
    if !is_set("GIT_SSH") && !is_set("GIT_SSH_COMMAND") {
        let configured = git.text(&["config", "core.sshCommand"]);
        let ssh = configured.as_deref().unwrap_or("ssh");
        command.env("GIT_SSH_COMMAND", format!("{ssh} {SSH_OPTIONS}"));
    }
    command.args(["fetch", "--quiet", "--prune", "--no-tags"]);
    command.args(["--update-shallow", "--", url]);
    // HEAD is written as a pattern, because a pattern may match nothing.
    command.arg(format!("+HEAD*:{REMOTE_HEAD}*"));
    command.args(["+refs/heads/*:refs/heads/*", "+refs/tags/*:refs/tags/*"]);
    command
}

/// One repository's copy in the cache. The one that was used longest ago sorts first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Mirror {
    used_at: SystemTime,
    bytes: u64,
    folder: PathBuf,
}

impl Mirror {
    fn measure(folder: PathBuf) -> Self {
        let used_at = fs::metadata(folder.join(USED_FILE)).and_then(|used| used.modified());
        let files = files_under(&folder);
        let sizes = files
            .iter()
            .filter_map(|file| Some(file.metadata().ok()?.len()));
        Self {
            used_at: used_at.unwrap_or(SystemTime::UNIX_EPOCH),
            bytes: sizes.sum(),
            folder,
        }
    }
}

/// Removes unused copies until the cache is within [`CACHE_BYTES`].
fn evict(cache: &Path) -> io::Result<()> {
    let mut mirrors = Vec::new();
    for entry in fs::read_dir(cache)? {
        mirrors.push(Mirror::measure(entry?.path()));
    }
    mirrors.sort();
    let mut total: u64 = mirrors.iter().map(|mirror| mirror.bytes).sum();
    for mirror in mirrors {
        let is_unused = mirror.used_at.elapsed().is_ok_and(|age| age > IN_USE_FOR);
        if total > CACHE_BYTES && is_unused {
            fs::remove_dir_all(mirror.folder)?;
            total -= mirror.bytes;
        }
    }
    Ok(())
}

/// Every file under a folder, at any depth. What cannot be read is left out.
fn files_under(root: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    let mut folders = vec![root.to_owned()];
    while let Some(folder) = folders.pop() {
        let Ok(entries) = fs::read_dir(folder) else {
            continue;
        };
        for entry in entries.flatten() {
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                folders.push(entry.path());
            } else {
                files.push(entry.path());
            }
        }
    }
    files
}
