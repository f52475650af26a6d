//! Removes the environments that are old or over the limit, and what killed workers have left.
//!
//! Errors are ignored: whatever stays is tried again by the next sweep.

use std::{
    cmp::Reverse,
    fs::{self, File},
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use paceline_usercode::remove_tree;

use super::{
    build,
    stored::{RECORD, Size, open_record},
};

const MAX_UNUSED_TIME: Duration = Duration::from_secs(30 * 24 * 3600);

/// A build that its key's link leads to.
struct Published {
    folder: PathBuf,
    link: PathBuf,
    used_at: SystemTime,
    bytes: u64,
}

pub fn sweep(parent: &Path, limit_bytes: u64, now: SystemTime) {
    let is_older = |time: SystemTime, age| now.duration_since(time).is_ok_and(|it| it > age);
    let mut published = Vec::new();
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let path = entry.path();
        let Ok(metadata) = entry.metadata() else {
            continue;
        };
        // A machine that shares this folder but not its locks may still be building a newer one.
        let changed_at = metadata.modified().unwrap_or(now);
        let is_abandoned = is_older(changed_at, build::TIME_LIMIT);
        if metadata.is_dir() {
            match Published::at(&path) {
                Some(build) => published.push(build),
                None if is_abandoned => remove_leftover(&path),
                None => {}
            }
        } else if is_abandoned && !path.with_extension("").exists() {
            // It is the lock or the link of a key that has no build.
            let _ = fs::remove_file(path);
        }
    }

    published.sort_by_key(|build| Reverse(build.used_at));
    let mut kept_bytes = 0;
    for build in published {
        let is_wanted =
            kept_bytes + build.bytes <= limit_bytes && !is_older(build.used_at, MAX_UNUSED_TIME);
        if is_wanted || !build.remove_if_unused() {
            kept_bytes += build.bytes;
        }
    }
}

impl Published {
    fn at(folder: &Path) -> Option<Self> {
        let name = folder.file_name()?;
        let (key, _) = name.to_str()?.split_once('-')?;
        let link = folder.with_file_name(key);
        if fs::read_link(&link).ok()? != name {
            return None;
        }
        Some(Self {
            folder: folder.into(),
            link,
            used_at: fs::metadata(folder.join(RECORD)).ok()?.modified().ok()?,
            bytes: Size::read(folder)?.bytes,
        })
    }

    /// Gives whether it did.
    fn remove_if_unused(&self) -> bool {
        let Some(_lock) = lock_if_unused(&self.folder) else {
            return false;
        };
        fs::remove_file(&self.link).is_ok() && remove_tree(&self.folder).is_ok()
    }
}

/// Removes a build that was never finished, or that another has replaced.
fn remove_leftover(folder: &Path) {
    if !folder.join(RECORD).exists() || lock_if_unused(folder).is_some() {
        let _ = remove_tree(folder);
    }
}

fn lock_if_unused(folder: &Path) -> Option<File> {
    let record = open_record(folder).ok()?;
    record.try_lock().is_ok().then_some(record)
}

#[cfg(test)]
mod tests {
    use super::{super::Environment, *};

    const DAY: Duration = Duration::from_secs(24 * 3600);

    fn unpublished(parent: &Path, key: &str) -> Environment {
        let environment = Environment::create(parent, key).unwrap();
        fs::create_dir(environment.prefix()).unwrap();
        fs::write(environment.prefix().join("file"), [0; 100]).unwrap();
        environment
    }

    fn published(parent: &Path, key: &str) -> Environment {
        let mut environment = unpublished(parent, key);
        environment.publish(key).unwrap();
        environment
    }

    fn set_last_use(parent: &Path, key: &str, ago: Duration) {
        let record = open_record(&parent.join(key)).unwrap();
        record.set_modified(SystemTime::now() - ago).unwrap();
    }

    #[test]
    fn over_the_limit_the_least_recently_used_go_unless_they_are_in_use() {
        let folder = tempfile::tempdir().unwrap();
        let parent = folder.path();
        let _in_use = published(parent, "a");
        for key in ["b", "c", "d"] {
            published(parent, key);
        }
        for (key, days) in [("a", 4), ("b", 1), ("c", 3), ("d", 2)] {
            set_last_use(parent, key, days * DAY);
        }
        sweep(parent, 250, SystemTime::now());
        let is_kept = ["a", "b", "c", "d"].map(|key| Environment::open(parent, key).is_some());
        assert_eq!(is_kept, [true, true, false, true]);
    }

    #[test]
    fn in_time_nothing_is_left_of_unused_and_unfinished_builds() {
        let folder = tempfile::tempdir().unwrap();
        let parent = folder.path();
        published(parent, "a");
        fs::write(parent.join("a.lock"), "").unwrap();
        let unfinished = unpublished(parent, "b").prefix();
        let running = unpublished(parent, "c");
        assert!(Environment::open(parent, "b").is_none());

        sweep(parent, u64::MAX, SystemTime::now());
        assert!(unfinished.exists());
        sweep(parent, u64::MAX, SystemTime::now() + DAY);
        assert!(!unfinished.exists());
        assert!(running.prefix().exists());
        assert!(Environment::open(parent, "a").is_some());

        drop(running);
        for _ in 0..2 {
            sweep(parent, u64::MAX, SystemTime::now() + 31 * DAY);
        }
        assert_eq!(fs::read_dir(parent).unwrap().count(), 0);
    }
}
