//! What a slot and its guardian say to each other.
//!
//! A request is its length and then fields, each a tag, some bytes and a NUL. Open files travel
//! beside it. It gets either `Refused`, or `Started` and later `Ended`.

use std::{
    ffi::OsStr,
    io::{self, ErrorKind, IoSlice, IoSliceMut, Read, Write},
    mem::MaybeUninit,
    os::{
        fd::{AsRawFd, BorrowedFd, OwnedFd},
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

use super::{exit::Exit, program::Program};

/// The most open files that a request carries, with standard output and standard error.
const MAX_FILES: usize = 8;
const LENGTH_BYTES: usize = size_of::<usize>();
/// A reply is a tag, a number, a flag and a peak of memory. The last two are 0 unless a program has ended.
pub const REPLY_BYTES: usize = PEAK_OFFSET + size_of::<u64>();
const FLAG_OFFSET: usize = 1 + size_of::<i32>();
const PEAK_OFFSET: usize = FLAG_OFFSET + 1;

// The tags of a request's fields.
const ARGUMENT: u8 = b'a';
const VARIABLE: u8 = b'v';
const FOLDER: u8 = b'd';
const EXTRA_FILE: u8 = b'f';
const STDIN: u8 = b'i';

// The tags of replies.
const STARTED: u8 = b's';
const REFUSED: u8 = b'r';
const EXITED: u8 = b'c';
const KILLED: u8 = b'k';
const UNGUARDED: u8 = b'u';

/// A request to start a program, as the worker sends it.
pub struct Request<'a> {
    bytes: Vec<u8>,
    /// Standard output, standard error, and then those that fields name.
    files: Vec<BorrowedFd<'a>>,
}

impl<'a> Request<'a> {
    /// Fails on text that no process can be given.
    pub fn new(program: &Program<'a>) -> io::Result<Self> {
        let mut request = Self {
            bytes: vec![0; LENGTH_BYTES],
            files: vec![program.stdout, program.stderr],
        };
        for argument in program.arguments {
            request.push_field(ARGUMENT, &[argument.as_bytes()])?;
        }
        for (name, value) in program.variables {
            request.push_field(VARIABLE, &[name.as_bytes(), b"=", value.as_bytes()])?;
        }
        for &(name, file) in program.extra_files {
            request.push_field(EXTRA_FILE, &[name.as_bytes()])?;
            request.files.push(file);
        }
        if let Some(stdin) = program.stdin {
            request.push_field(STDIN, &[])?;
            request.files.push(stdin);
        }
        if let Some(folder) = program.folder {
            request.push_field(FOLDER, &[folder.as_os_str().as_bytes()])?;
        }
        if program.arguments.is_empty() || request.files.len() > MAX_FILES {
            let cause = "there is no program, or too many open files for it";
            return Err(io::Error::new(ErrorKind::InvalidInput, cause));
        }
        let length = request.bytes.len() - LENGTH_BYTES;
        request.bytes[..LENGTH_BYTES].copy_from_slice(&length.to_ne_bytes());
        Ok(request)
    }

    fn push_field(&mut self, tag: u8, parts: &[&[u8]]) -> io::Result<()> {
        self.bytes.push(tag);
        for part in parts {
            if part.contains(&0) {
                let cause = "an argument or a variable has a NUL in it";
                return Err(io::Error::new(ErrorKind::InvalidInput, cause));
            }
            self.bytes.extend_from_slice(part);
        }
        self.bytes.push(0);
        Ok(())
    }

    /// Sends the open files and as many bytes as the socket takes. Gives the bytes that the caller
    /// must still write.
    pub fn send_first_part(&self, socket: BorrowedFd<'_>) -> io::Result<&[u8]> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_FILES))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        control.push(SendAncillaryMessage::ScmRights(&self.files));
        let data = [IoSlice::new(&self.bytes)];
        let sent = retry_on_intr(|| sendmsg(socket, &data, &mut control, SendFlags::empty()))?;
        Ok(&self.bytes[sent..])
    }
}

/// A request to start a program, as the guardian receives it.
pub struct ReceivedRequest {
    pub command: Command,
    /// The program inherits these, so they must stay open until it has started.
    extra_files: Vec<OwnedFd>,
}

pub fn receive_request(mut socket: &UnixStream) -> io::Result<ReceivedRequest> {
    let mut length = [0; LENGTH_BYTES];
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(MAX_FILES))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let mut data = [IoSliceMut::new(&mut length)];
    let received = retry_on_intr(|| recvmsg(socket, &mut data, &mut control, RecvFlags::empty()))?;
    socket.read_exact(&mut length[received.bytes..])?;

    let mut fields = vec![0; usize::from_ne_bytes(length)];
    socket.read_exact(&mut fields)?;
    let Some(RecvAncillaryMessage::ScmRights(files)) = control.drain().next() else {
        return Err(ErrorKind::InvalidData.into());
    };
    decode_request(&fields, files).ok_or_else(|| ErrorKind::InvalidData.into())
}

fn decode_request(
    fields: &[u8],
    mut files: impl Iterator<Item = OwnedFd>,
) -> Option<ReceivedRequest> {
    let mut fields = fields
        .split(|&byte| byte == 0)
        .filter_map(<[u8]>::split_first);
    let (_, program) = fields.next()?;
    let mut request = ReceivedRequest {
        command: Command::new(OsStr::from_bytes(program)),
        extra_files: Vec::new(),
    };
    request.command.stdin(Stdio::null());
    request.command.stdout(close_on_exec(files.next()?)?);
    request.command.stderr(close_on_exec(files.next()?)?);
    for (&tag, bytes) in fields {
        let text = OsStr::from_bytes(bytes);
        match tag {
            ARGUMENT => request.command.arg(text),
            FOLDER => request.command.current_dir(text),
            STDIN => request.command.stdin(close_on_exec(files.next()?)?),
            VARIABLE => {
                let equals = bytes.iter().position(|&byte| byte == b'=')?;
                let name = OsStr::from_bytes(&bytes[..equals]);
                let value = OsStr::from_bytes(&bytes[equals + 1..]);
                request.command.env(name, value)
            }
            EXTRA_FILE => {
                let file = files.next()?;
                let number = file.as_raw_fd().to_string();
                request.extra_files.push(file);
                request.command.env(text, number)
            }
            _ => return None,
        };
    }
    Some(request)
}

/// Keeps a program from inheriting a second copy of one of its three standard files.
fn close_on_exec(file: OwnedFd) -> Option<OwnedFd> {
    fcntl_setfd(&file, FdFlags::CLOEXEC).ok()?;
    Some(file)
}

/// What a guardian says of the program that it was asked to start.
pub enum Reply {
    /// It runs, with this process id.
    Started(i32),
    /// The system would not start it, and gave this error number.
    Refused(i32),
    /// It has ended, and so has all that it started.
    Ended {
        exit: Exit,
        /// The most that its largest process held, as the system has counted it; 0 if unknown.
        peak_bytes: u64,
        /// Whether processes that it had started were still running after it, and were killed.
        killed_helpers: bool,
    },
}

impl Reply {
    pub fn send(self, mut socket: &UnixStream) -> io::Result<()> {
        let (tag, number) = match self {
            Self::Started(id) => (STARTED, id),
            Self::Refused(errno) => (REFUSED, errno),
            Self::Ended { exit, .. } => match exit {
                Exit::Code(code) => (EXITED, code),
                Exit::Signal(signal) => (KILLED, signal),
                Exit::Unguarded => (UNGUARDED, 0),
            },
        };
        let mut bytes = [0; REPLY_BYTES];
        bytes[0] = tag;
        bytes[1..FLAG_OFFSET].copy_from_slice(&number.to_ne_bytes());
        if let Self::Ended {
            peak_bytes,
            killed_helpers,
            ..
        } = self
        {
            bytes[FLAG_OFFSET] = killed_helpers.into();
            bytes[PEAK_OFFSET..].copy_from_slice(&peak_bytes.to_ne_bytes());
        }
        socket.write_all(&bytes)
    }

    /// Blocks until a reply has come.
    pub fn receive(mut socket: &UnixStream) -> io::Result<Self> {
        let mut bytes = [0; REPLY_BYTES];
        socket.read_exact(&mut bytes)?;
        Ok(Self::decode(bytes))
    }

    pub fn decode(bytes: [u8; REPLY_BYTES]) -> Self {
        let [tag, rest @ ..] = bytes;
        let number = i32::from_ne_bytes(*rest.first_chunk().expect("room for a number"));
        let peak_bytes = u64::from_ne_bytes(*rest.last_chunk().expect("room for a peak"));
        let exit = match tag {
            STARTED => return Self::Started(number),
            REFUSED => return Self::Refused(number),
            EXITED => Exit::Code(number),
            KILLED => Exit::Signal(number),
            _ => Exit::Unguarded,
        };
        Self::Ended {
            exit,
            peak_bytes,
            killed_helpers: bytes[FLAG_OFFSET] != 0,
        }
    }
}
