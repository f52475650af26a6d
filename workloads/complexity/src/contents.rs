//! A worker's supply of the files that it has to score.

use std::{io, rc::Rc};

use paceline_workload::ChunkRun;

use crate::{
    pack::Pack,
    wire::{BATCH_BYTES, CONTENTS},
};

pub struct Contents {
    /// The numbers and sizes of the files that have not been asked for.
    unasked: std::iter::Peekable<std::vec::IntoIter<(u64, u64)>>,
    pack: Option<Pack>,
}

impl Contents {
    pub fn new(files: Vec<(u64, u64)>) -> Self {
        Self {
            unasked: files.into_iter().peekable(),
            pack: None,
        }
    }

    /// Unpacking counts as work, and waiting for a batch does not.
    pub fn next(&mut self, run: &mut ChunkRun) -> io::Result<Rc<Vec<u8>>> {
        if let Some(content) = self.pack.as_mut().and_then(Pack::next) {
            return content;
        }
        self.pack = None;
        let pack = run.untimed(|run| self.fetch(run))?;
        self.pack
            .insert(pack)
            .next()
            .unwrap_or_else(|| Err(io::ErrorKind::UnexpectedEof.into()))
    }

    fn fetch(&mut self, run: &ChunkRun) -> io::Result<Pack> {
        let (mut numbers, mut total, mut bytes) = (Vec::new(), 0, Vec::new());
        while let Some((number, size)) = self
            .unasked
            .next_if(|(_, size)| total + size <= BATCH_BYTES)
        {
            numbers.push(number);
            total += size;
        }
        run.link
            .asset(CONTENTS, &serde_json::to_vec(&numbers)?)?
            .read_to_end(&mut bytes)?;
        Pack::new(bytes, numbers.len())
    }
}
