//! Moves data through the pipes of a running task.

use std::{
    fs::File,
    io::{self, Read},
    os::fd::OwnedFd,
    process::{Child, ChildStdin},
    thread,
};

use rustix::{
    event::{PollFd, PollFlags, poll},
    io::{ioctl_fionread, retry_on_intr},
};

use crate::backend::{Input, Stream};

/// Writes the input on a thread that nobody waits for, because a task need not read it.
pub fn feed(
    mut stdin: ChildStdin,
    input: Input,
    failed: impl FnOnce(io::Error) + Send + 'static,
) -> io::Result<()> {
    let feeder = move || match io::copy(&mut input.reader(), &mut stdin) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => failed(error),
        _ => {}
    };
    thread::Builder::new().spawn(feeder).map(drop)
}

/// Passes on what the child prints, until it ends. What it leaves in the background is not waited for.
pub fn relay(child: &mut Child, printed: impl Fn(Stream, Vec<u8>)) -> io::Result<()> {
    let stdout = child
        .stdout
        .take()
        .map(|pipe| (Stream::Stdout, OwnedFd::from(pipe)));
    let stderr = child
        .stderr
        .take()
        .map(|pipe| (Stream::Stderr, OwnedFd::from(pipe)));
    let pipes = stdout.into_iter().chain(stderr);
    let mut pipes: Vec<_> = pipes
        .map(|(stream, pipe)| (stream, File::from(pipe)))
        .collect();
    let end_of_child = paceline_system::events::end_of_child(child)?;
    let mut has_ended = false;
    while !pipes.is_empty() && !has_ended {
        let mut polled: Vec<_> = pipes
            .iter()
            .map(|(_, pipe)| PollFd::new(pipe, PollFlags::IN))
            .collect();
        polled.push(PollFd::new(&end_of_child, PollFlags::IN));
        retry_on_intr(|| poll(&mut polled, None))?;
        let are_ready: Vec<_> = polled.iter().map(|fd| !fd.revents().is_empty()).collect();
        has_ended = are_ready.get(pipes.len()) == Some(&true);
        let mut still_open = Vec::new();
        for ((stream, mut pipe), is_ready) in pipes.into_iter().zip(are_ready) {
            let mut bytes = vec![0; ioctl_fionread(&pipe)? as usize];
            pipe.read_exact(&mut bytes)?;
            let is_closed = is_ready && bytes.is_empty();
            if !bytes.is_empty() {
                printed(stream, bytes);
            }
            if !is_closed {
                still_open.push((stream, pipe));
            }
        }
        pipes = still_open;
    }
    Ok(())
}
