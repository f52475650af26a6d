//! What a supervisor is asked to start, and why that can fail.

use std::{ffi::OsString, io, os::fd::BorrowedFd, path::Path};

/// A process to start, in a process group of its own.
pub struct Program<'a> {
    /// The program, which is looked for on the `PATH`, and then its arguments.
    pub arguments: &'a [OsString],
    /// Set on top of the [inherited](crate::environment::inherited) variables.
    pub variables: &'a [(OsString, OsString)],
    /// The worker's own working folder if none.
    pub folder: Option<&'a Path>,
    /// With none, its standard input is empty.
    pub stdin: Option<BorrowedFd<'a>>,
    pub stdout: BorrowedFd<'a>,
    pub stderr: BorrowedFd<'a>,
    /// Up to five more files to leave open, each with the variable that will hold its descriptor's number.
    pub extra_files: &'a [(&'a str, BorrowedFd<'a>)],
}

/// Why a process did not start.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    /// The system refused this program, its arguments or its folder.
    #[error(transparent)]
    Program(io::Error),
    /// The worker can start no program at all.
    #[error("cannot start the process that guards users' code: {0}")]
    Guardian(io::Error),
}
