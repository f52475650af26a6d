//! Passes what a command prints to all that keep some of it.

use paceline_protocol::LogStream;
use paceline_usercode::{Excerpt, LiveLog};

use super::output::ChunkOutput;

pub struct Sinks<'a> {
    pub output: &'a mut ChunkOutput,
    pub live_log: &'a mut LiveLog,
}

impl Sinks<'_> {
    pub fn add_stdout(&mut self, excerpt: &mut Excerpt, bytes: &[u8]) {
        excerpt.push(bytes);
        self.output.print(bytes);
        self.live_log.add(LogStream::Stdout, bytes);
    }

    pub fn add_stderr(&mut self, excerpt: &mut Excerpt, bytes: &[u8]) {
        excerpt.push(bytes);
        self.output.print_error(bytes);
        self.live_log.add(LogStream::Stderr, bytes);
    }
}
