//! The signals that ask a program to stop.

use std::io;

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

const SIGXFSZ: i32 = rustix::process::Signal::XFSZ.as_raw();

/// Cancelled by SIGTERM, a closed terminal or Ctrl-C. A second Ctrl-C ends the process at once.
pub fn stop_signal() -> io::Result<CancellationToken> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    // With a handler, a limit on the size of files is an error to report, like a full disk, and not a death.
    drop(signal(SignalKind::from_raw(SIGXFSZ))?);
    let mut hangup = signal(if heeds_hangups() {
        SignalKind::hangup()
    } else {
        SignalKind::terminate()
    })?;
    let stop = CancellationToken::new();
    let raise = stop.clone();
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = terminate.recv() => {}
                _ = hangup.recv() => {}
                _ = interrupt.recv() => if raise.is_cancelled() { std::process::exit(130) },
            }
            raise.cancel();
        }
    });
    Ok(stop)
}

/// Whether a closed terminal would end this process, which under `nohup` it does not.
fn heeds_hangups() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|signals| signals & 1 == 0)
}
