//! One call that a file system is slow to answer: who is told of it, and what is given up.

use std::{
    io,
    thread::{self, JoinHandle},
    time::Duration,
};

use paceline_protocol::Text;
use paceline_system::mounts::mount_point_of;
use paceline_workload::ChunkRun;

use super::{hangs::Hang, job::Job, watch::Subject};
use crate::{
    paths,
    stuck::{self, Notice, REPEAT_EVERY},
};

/// A mount is given up once this many of its paths have hung, even if it answers for others.
const MOST_HANGS_ON_A_MOUNT: usize = 8;

/// A call that has gone unanswered for long enough to be reported.
pub struct Stall<'a> {
    job: &'a Job,
    run: &'a ChunkRun,
    subject: Subject,
    /// The mount point that the subject is on, as this machine names it.
    mount: Text,
    /// How many levels the subject is below that mount point.
    levels_below_mount: usize,
    /// A thread that ends when the mount answers a simple question. It tells a hung mount from one
    /// hung entry.
    probe: Option<JoinHandle<()>>,
    /// How long the call had waited when the scheduler was last told.
    told_at: Option<Duration>,
}

impl<'a> Stall<'a> {
    pub fn new(job: &'a Job, run: &'a ChunkRun, subject: Subject) -> Self {
        let local = job.roots.local_path(&subject.path, subject.root_len);
        let mount_point = mount_point_of(paths::as_path(&local));
        let mount_point = mount_point.unwrap_or_else(|| paths::as_path(&local).into());
        let mount = Text(paths::of(&mount_point).to_vec());
        let ask = move || drop(rustix::fs::statvfs(&mount_point));
        Self {
            job,
            run,
            subject,
            levels_below_mount: paths::depth(&local, mount.0.len()),
            mount,
            probe: thread::Builder::new().name("probe".into()).spawn(ask).ok(),
            told_at: None,
        }
    }

    /// Whether another slot has given up on this path already.
    pub fn is_given_up(&self) -> bool {
        self.job.hangs.lock().covering(&self.subject.path).is_some()
    }

    /// Puts the wait in the job's status, if it is time to do that again.
    pub fn report(&mut self, waited: Duration) {
        if self
            .told_at
            .is_some_and(|then| waited < then + REPEAT_EVERY)
        {
            return;
        }
        let mut reason = format!(
            "the mount {} on {} has not answered for {}",
            paths::printable(&self.mount.0),
            self.job.worker_name,
            paths::printable(&self.subject.path),
        );
        if let Some(timeout) = self.job.options.hang_timeout() {
            reason += &format!(", which is left out after {} s", timeout.as_secs_f64());
        }
        if self.told_at.is_none() {
            tracing::warn!("{reason}");
        }
        self.told_at = Some(waited);
        self.tell(Some(reason));
    }

    /// Leaves the path out of the rest of the job. If its whole mount is hung, leaves that out.
    pub fn give_up(&self, timeout: Duration) {
        let mut hangs = self.job.hangs.lock();
        let is_silent = self.probe.as_ref().is_some_and(|it| !it.is_finished());
        let mut path = &self.subject.path[..];
        if is_silent || hangs.count_on(&self.mount) + 1 >= MOST_HANGS_ON_A_MOUNT {
            let depth = paths::depth(path, self.subject.root_len);
            for _ in 0..self.levels_below_mount.min(depth) {
                path = paths::parent(path);
            }
        }
        let error = format!(
            "the mount {} hung: {} got no answer for {} s",
            paths::printable(&self.mount.0),
            self.job.worker_name,
            timeout.as_secs_f64(),
        );
        tracing::warn!("leaving out {}: {error}", paths::printable(path));
        hangs.add(Hang {
            path: path.to_vec(),
            mount: self.mount.clone(),
            error,
        });
    }

    /// A failure is ignored, since the walk does not depend on it. An older scheduler refuses it.
    fn tell(&self, reason: Option<String>) {
        let notice = Notice {
            worker: self.job.worker_name.clone(),
            mount: paths::printable(&self.mount.0),
            reason,
        };
        let request = serde_json::to_vec(&notice).expect("plain data");
        if let Ok(mut reply) = self.run.link.asset(stuck::ASSET, &request) {
            let _ = io::copy(&mut reply, &mut io::sink());
        }
    }
}

/// Takes the wait out of the job's status.
impl Drop for Stall<'_> {
    fn drop(&mut self) {
        self.tell(None);
    }
}
