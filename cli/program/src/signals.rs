//! The signals that ask a program to stop.

use std::io;

use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::exit::Exit;

const SIGXFSZ: i32 = rustix::process::Signal::XFSZ.as_raw();

/// Gives a token that SIGTERM, a closed terminal or Ctrl-C cancels. A second Ctrl-C ends the process at once.
pub fn stop_signal() -> io::Result<CancellationToken> {
    // SIGXFSZ kills a process that passes its limit on file size. With a handler, the write fails instead.
    // Tokio keeps the handler after the stream is dropped.
    drop(signal(SignalKind::from_raw(SIGXFSZ))?);

    let stop = CancellationToken::new();
    cancel_on(SignalKind::terminate(), stop.clone())?;
    if paceline_system::is_ended_by_hangup() {
        cancel_on(SignalKind::hangup(), stop.clone())?;
    }
    cancel_then_exit_on_interrupt(stop.clone())?;
    Ok(stop)
}

fn cancel_on(kind: SignalKind, stop: CancellationToken) -> io::Result<()> {
    let mut signals = signal(kind)?;
    tokio::spawn(async move {
        signals.recv().await;
        stop.cancel();
    });
    Ok(())
}

fn cancel_then_exit_on_interrupt(stop: CancellationToken) -> io::Result<()> {
    let mut interrupts = signal(SignalKind::interrupt())?;
    tokio::spawn(async move {
        while interrupts.recv().await.is_some() {
            if stop.is_cancelled() {
                Exit::INTERRUPTED.now();
            }
            stop.cancel();
        }
    });
    Ok(())
}
