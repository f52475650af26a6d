//! The scheduler's copies of remote repositories.

use std::{
    fs::{self, File, TryLockError},
    io,
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use paceline_workload::{Error, Host};
use ring::digest::{SHA256, digest};

use super::{Git, LOOK_EVERY, location::SCHEMES};

/// Past this, the copies that have gone unused for longest are removed. One that is in use never is.
const CACHE_BYTES: u64 = 20 << 30;
const IN_USE_FOR: Duration = Duration::from_secs(3600);
const REMOTE_HEAD: &str = "refs/remote/HEAD";
/// Credentials reach git through its environment, since arguments are there for all to see.
const CREDENTIAL_HELPER: &str = r#"credential.helper=!f() { printf 'username=%s\npassword=%s\n' "$PACELINE_GIT_USER" "$PACELINE_GIT_SECRET"; }; f"#;

/// Each set of credentials has its own copy, so nobody reads what only another's password could fetch.
pub fn open<'a>(
    host: &'a dyn Host,
    url: &str,
    credentials: Option<&(String, String)>,
    pinned: Option<&str>,
) -> Result<Git<'a>, Error> {
    let name =
        hex::encode(&digest(&SHA256, &serde_json::to_vec(&(url, credentials))?).as_ref()[..16]);
    let git = Git {
        folder: host.cache_dir().join(name),
        host,
    };
    fs::create_dir_all(&git.folder)?;
    let lock = File::create(git.folder.join("used"))?;
    let is_enough = || {
        pinned.is_some_and(|commit| {
            git.text(&["rev-list", "--quiet", "-1", commit, "--not", "--all"])
                .is_ok()
        })
    };
    if is_enough() {
        return Ok(git);
    }
    while let Err(TryLockError::WouldBlock) = lock.try_lock() {
        if host.is_abandoned() {
            return Err(Error::Failed("the job has ended".into()));
        }
        std::thread::sleep(LOOK_EVERY);
    }
    if !is_enough() {
        fetch(&git, url, credentials)
            .map_err(|error| Error::Failed(format!("cannot fetch {url}: {error}")))?;
        let _ = evict(host.cache_dir());
    }
    Ok(git)
}

fn fetch(git: &Git<'_>, url: &str, credentials: Option<&(String, String)>) -> Result<(), Error> {
    // A fetch that was killed leaves its locks, and the lock on the folder shows that none runs now.
    let stale = files_under(&git.folder)
        .into_iter()
        .filter(|file| file.extension().is_some_and(|it| it == "lock"));
    stale.for_each(|file| drop(fs::remove_file(file)));
    git.text(&["init", "--quiet", "--bare", "--template="])?;
    git.text(&["symbolic-ref", "HEAD", REMOTE_HEAD])?;

    let mut command = git.command(&[
        "-c",
        "gc.autoDetach=false",
        "-c",
        "maintenance.autoDetach=false",
    ]);
    command.args(["-c", "http.lowSpeedLimit=1", "-c", "http.lowSpeedTime=60"]);
    if let Some((user, secret)) = credentials {
        command.args(["-c", "credential.helper=", "-c", CREDENTIAL_HELPER]);
        command
            .env("PACELINE_GIT_USER", user)
            .env("PACELINE_GIT_SECRET", secret);
    }
    command
        .env("GIT_ALLOW_PROTOCOL", SCHEMES.join(":"))
        .env("GIT_TERMINAL_PROMPT", "0")
        .env("GIT_ASKPASS", "");
    if ["GIT_SSH", "GIT_SSH_COMMAND"]
        .iter()
        .all(|name| std::env::var_os(name).is_none())
    {
        let configured = git
            .text(&["config", "core.sshCommand"])
            .unwrap_or("ssh".into());
        command.env(
            "GIT_SSH_COMMAND",
            configured + " -o BatchMode=yes -o ConnectTimeout=15 -o ServerAliveInterval=20",
        );
    }
    command.args([
        "fetch",
        "--quiet",
        "--prune",
        "--no-tags",
        "--update-shallow",
        "--",
        url,
    ]);
    // As a pattern, HEAD may be missing.
    command.args([
        &format!("+HEAD*:{REMOTE_HEAD}*"),
        "+refs/heads/*:refs/heads/*",
        "+refs/tags/*:refs/tags/*",
    ]);
    git.run(command, &[], |out| {
        Ok(io::copy(out, &mut io::sink()).map(drop)?)
    })
    .map_err(|error| match error {
        Error::Failed(cause) if cause.contains("terminal prompts disabled") => Error::Failed(
            "it asks for a password, or does not exist; write https://USER:TOKEN@HOST/...".into(),
        ),
        other => other,
    })
}

fn evict(cache: &Path) -> io::Result<()> {
    let mut copies = Vec::new();
    for copy in fs::read_dir(cache)? {
        let folder = copy?.path();
        let used_at = folder
            .join("used")
            .metadata()
            .and_then(|it| it.modified())
            .unwrap_or(SystemTime::UNIX_EPOCH);
        let bytes: u64 = files_under(&folder)
            .iter()
            .filter_map(|file| file.metadata().ok())
            .map(|it| it.len())
            .sum();
        copies.push((used_at, bytes, folder));
    }
    copies.sort();
    let mut total: u64 = copies.iter().map(|(_, bytes, _)| bytes).sum();
    for (used_at, bytes, folder) in copies {
        if total > CACHE_BYTES && used_at.elapsed().is_ok_and(|unused| unused > IN_USE_FOR) {
            fs::remove_dir_all(folder)?;
            total -= bytes;
        }
    }
    Ok(())
}

fn files_under(root: &Path) -> Vec<PathBuf> {
    let (mut files, mut folders) = (Vec::new(), vec![root.to_owned()]);
    while let Some(folder) = folders.pop() {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
                &mut folders
            } else {
                &mut files
            }
            .push(entry.path());
        }
    }
    files
}
