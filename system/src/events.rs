//! Waits for a child process to end, or for a socket to close.

use std::{
    io,
    os::fd::{BorrowedFd, OwnedFd},
    process::Child,
    thread,
    time::Duration,
};

use rustix::{
    event::{PollFd, PollFlags, poll},
    io::retry_on_intr,
    process::{Pid, WaitId, WaitIdOptions, waitid},
};

/// How long to rest when a wait has ended for a reason that is of no interest.
const PAUSE: Duration = Duration::from_millis(10);

/// Gives a file that `poll` finds ready once the child has ended. The caller still reaps the child.
pub fn end_of_child(child: &Child) -> io::Result<OwnedFd> {
    let id = Pid::from_child(child);
    // Linux has had these files since version 5.3.
    #[cfg(target_os = "linux")]
    if let Ok(file) = rustix::process::pidfd_open(id, rustix::process::PidfdFlags::empty()) {
        return Ok(file);
    }
    pipe_that_closes_at_end_of(id)
}

fn pipe_that_closes_at_end_of(child: Pid) -> io::Result<OwnedFd> {
    let (reader, writer) = io::pipe()?;
    thread::Builder::new().spawn(move || {
        let without_reaping = WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        // macOS also reports a child that was only stopped.
        while let Ok(Some(status)) = retry_on_intr(|| waitid(WaitId::Pid(child), without_reaping))
            && status.stopped()
        {
            thread::sleep(PAUSE);
        }
        drop(writer);
    })?;
    Ok(reader.into())
}

/// Blocks until the other end of a socket is closed. It reads nothing, so another thread may.
pub fn wait_until_closed(socket: BorrowedFd<'_>) {
    // macOS notices a closed socket only while it watches for data.
    let watched = if cfg!(target_os = "macos") {
        PollFlags::IN
    } else {
        PollFlags::HUP
    };
    watch_until_closed(socket, watched);
}

fn watch_until_closed(socket: BorrowedFd<'_>, watched: PollFlags) {
    let closed = PollFlags::HUP | PollFlags::ERR | PollFlags::NVAL;
    loop {
        let mut polled = [PollFd::from_borrowed_fd(socket, watched)];
        let outcome = retry_on_intr(|| poll(&mut polled, None));
        if outcome.is_err() || polled[0].revents().intersects(closed) {
            return;
        }
        thread::sleep(PAUSE);
    }
}

#[cfg(test)]
mod tests {
    use std::{
        io::Write,
        os::{fd::AsFd, unix::net::UnixStream},
        process::{Command, Stdio},
        sync::mpsc,
    };

    use rustix::event::Timespec;

    use super::*;

    const MOMENT: Duration = Duration::from_millis(100);
    const DEADLINE: Duration = Duration::from_secs(30);

    fn is_ready_within(file: &OwnedFd, timeout: Duration) -> bool {
        let timeout = Timespec::try_from(timeout).unwrap();
        poll(&mut [PollFd::new(file, PollFlags::IN)], Some(&timeout)).unwrap() == 1
    }

    #[test]
    fn both_ways_tell_of_a_childs_end_and_leave_its_exit_code() {
        let mut child = Command::new("sh")
            .args(["-c", "read line; exit 3"])
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        let pipe = pipe_that_closes_at_end_of(Pid::from_child(&child)).unwrap();
        let files = [end_of_child(&child).unwrap(), pipe];
        assert!(!files.iter().any(|file| is_ready_within(file, MOMENT)));

        drop(child.stdin.take());
        assert!(files.iter().all(|file| is_ready_within(file, DEADLINE)));
        assert_eq!(child.wait().unwrap().code(), Some(3));
    }

    #[test]
    fn data_is_not_mistaken_for_a_closed_socket() {
        let (mut near_end, far_end) = UnixStream::pair().unwrap();
        let (sender, closings) = mpsc::channel();
        thread::spawn(move || {
            watch_until_closed(far_end.as_fd(), PollFlags::IN);
            sender.send(()).unwrap();
        });
        near_end.write_all(b"a request").unwrap();
        assert!(closings.recv_timeout(MOMENT).is_err());

        drop(near_end);
        closings.recv_timeout(DEADLINE).unwrap();
    }
}
