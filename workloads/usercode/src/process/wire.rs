//! What a slot and its guardian say to each other.
//!
//! A request is its length and then fields, each a tag, some bytes and a NUL; open files travel beside it.
//! It gets either `Refused`, or `Started` and later `Ended`.

use std::{
    ffi::OsStr,
    io::{self, IoSlice, IoSliceMut, Read, Write},
    mem::MaybeUninit,
    os::{
        fd::{AsRawFd, OwnedFd},
        unix::{ffi::OsStrExt, net::UnixStream},
    },
    process::{Command, Stdio},
};

use rustix::{
    io::{FdFlags, fcntl_setfd, retry_on_intr},
    net::{
        RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
        SendAncillaryMessage, SendFlags, recvmsg, sendmsg,
    },
};

use super::{Exit, Program};

const MAX_FILES: usize = 8;
const LENGTH_BYTES: usize = size_of::<usize>();

const ARGUMENT: u8 = b'a';
const VARIABLE: u8 = b'v';
const FOLDER: u8 = b'd';
const EXTRA_FILE: u8 = b'f';

pub enum Reply {
    /// With the process's id.
    Started(i32),
    /// With the system's error number.
    Refused(i32),
    /// All that the process started has ended too.
    Ended(Exit),
}

/// Fails on text that no process can be given.
pub fn encode(program: &Program<'_>) -> io::Result<Vec<u8>> {
    let invalid = |cause| io::Error::new(io::ErrorKind::InvalidInput, cause);
    if program.arguments.is_empty() || program.extra_files.len() + 2 > MAX_FILES {
        return Err(invalid(
            "there is no program, or too many open files for it",
        ));
    }
    let mut request = vec![0; LENGTH_BYTES];
    let mut field = |tag, parts: &[&[u8]]| {
        if parts.iter().any(|part| part.contains(&0)) {
            return Err(invalid("an argument or a variable has a NUL in it"));
        }
        request.push(tag);
        parts
            .iter()
            .for_each(|part| request.extend_from_slice(part));
        request.push(0);
        Ok(())
    };
    for argument in program.arguments {
        field(ARGUMENT, &[argument.as_bytes()])?;
    }
    for (name, value) in program.variables {
        field(VARIABLE, &[name.as_bytes(), b"=", value.as_bytes()])?;
    }
    for (name, _) in program.extra_files {
        field(EXTRA_FILE, &[name.as_bytes()])?;
    }
    if let Some(folder) = program.folder {
        field(FOLDER, &[folder.as_os_str().as_bytes()])?;
    }
    let length = request.len() - LENGTH_BYTES;
    request[..LENGTH_BYTES].copy_from_slice(&length.to_ne_bytes());
    Ok(request)
}

pub fn send_request(
    mut socket: &UnixStream,
    request: &[u8],
    program: &Program<'_>,
) -> io::Result<()> {
    let mut files = vec![program.stdout, program.stderr];
    files.extend(program.extra_files.iter().map(|(_, file)| file));
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_FILES))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    control.push(SendAncillaryMessage::ScmRights(&files));
    let sent = retry_on_intr(|| {
        sendmsg(
            socket,
            &[IoSlice::new(request)],
            &mut control,
            SendFlags::empty(),
        )
    })?;
    socket.write_all(&request[sent..])
}

/// The next process to start, and the extra files that must stay open until it has started.
pub fn receive_request(mut socket: &UnixStream) -> io::Result<(Command, Vec<OwnedFd>)> {
    let mut length = [0; LENGTH_BYTES];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_FILES))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let received = retry_on_intr(|| {
        recvmsg(
            socket,
            &mut [IoSliceMut::new(&mut length)],
            &mut control,
            RecvFlags::empty(),
        )
    })?;
    socket.read_exact(&mut length[received.bytes..])?;
    let mut request = vec![0; usize::from_ne_bytes(length)];
    socket.read_exact(&mut request)?;
    let Some(RecvAncillaryMessage::ScmRights(files)) = control.drain().next() else {
        return Err(io::ErrorKind::InvalidData.into());
    };
    decode(&request, files).ok_or_else(|| io::ErrorKind::InvalidData.into())
}

fn decode(
    request: &[u8],
    mut files: impl Iterator<Item = OwnedFd>,
) -> Option<(Command, Vec<OwnedFd>)> {
    let mut fields = request
        .split(|&byte| byte == 0)
        .filter_map(<[u8]>::split_first);
    let mut command = Command::new(OsStr::from_bytes(fields.next()?.1));
    let mut standard = || {
        files
            .next()
            .filter(|file| fcntl_setfd(file, FdFlags::CLOEXEC).is_ok())
    };
    command
        .stdin(Stdio::null())
        .stdout(standard()?)
        .stderr(standard()?);
    let mut extra_files = Vec::new();
    for (&tag, bytes) in fields {
        match tag {
            ARGUMENT => command.arg(OsStr::from_bytes(bytes)),
            FOLDER => command.current_dir(OsStr::from_bytes(bytes)),
            VARIABLE => {
                let (name, value) = bytes.split_at(bytes.iter().position(|&byte| byte == b'=')?);
                command.env(OsStr::from_bytes(name), OsStr::from_bytes(&value[1..]))
            }
            EXTRA_FILE => {
                extra_files.push(files.next()?);
                command.env(
                    OsStr::from_bytes(bytes),
                    extra_files.last()?.as_raw_fd().to_string(),
                )
            }
            _ => return None,
        };
    }
    Some((command, extra_files))
}

pub fn send_reply(mut socket: &UnixStream, reply: Reply) -> io::Result<()> {
    let (tag, number) = match reply {
        Reply::Started(id) => (b's', id),
        Reply::Refused(errno) => (b'r', errno),
        Reply::Ended(Exit::Code(code)) => (b'c', code),
        Reply::Ended(Exit::Signal(signal)) => (b'k', signal),
        Reply::Ended(Exit::Unguarded) => (b'u', 0),
    };
    let [a, b, c, d] = number.to_ne_bytes();
    socket.write_all(&[tag, a, b, c, d])
}

pub fn receive_reply(mut socket: &UnixStream) -> io::Result<Reply> {
    let mut reply = [0; 5];
    socket.read_exact(&mut reply)?;
    let [tag, number @ ..] = reply;
    let number = i32::from_ne_bytes(number);
    Ok(match tag {
        b's' => Reply::Started(number),
        b'r' => Reply::Refused(number),
        b'c' => Reply::Ended(Exit::Code(number)),
        b'k' => Reply::Ended(Exit::Signal(number)),
        _ => Reply::Ended(Exit::Unguarded),
    })
}
