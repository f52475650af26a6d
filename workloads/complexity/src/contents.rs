//! A worker's supply of the files that it has to score.

use std::{io, iter::Peekable, rc::Rc, vec};

use paceline_workload::ChunkRun;

use crate::{
    pack::Pack,
    wire::{BATCH_BYTES, CONTENTS, CONTENTS_WITH_BASES},
};

/// A file whose content must be fetched.
pub struct Needed {
    pub number: u64,
    pub bytes: u64,
}

/// Gives the needed files' contents in order, and fetches them a batch at a time.
pub struct Contents {
    /// The name of the asset to ask for.
    asset: &'static str,
    /// The files that have not been asked for.
    unasked: Peekable<vec::IntoIter<Needed>>,
    /// The rest of the latest batch.
    pack: Option<Pack>,
}

impl Contents {
    pub fn new(files: Vec<Needed>, takes_bases: bool) -> Self {
        Self {
            asset: if takes_bases {
                CONTENTS_WITH_BASES
            } else {
                CONTENTS
            },
            unasked: files.into_iter().peekable(),
            pack: None,
        }
    }

    /// The next file's content. Unpacking counts as work, and waiting for a batch does not.
    pub fn next(&mut self, run: &mut ChunkRun) -> io::Result<Rc<Vec<u8>>> {
        if let Some(content) = self.pack.as_mut().and_then(Pack::next) {
            return content;
        }
        // The old batch is freed before the next one arrives.
        self.pack = None;
        let pack = run.untimed(|run| self.fetch(run))?;
        let first = self.pack.insert(pack).next();
        first.ok_or(io::ErrorKind::UnexpectedEof)?
    }

    fn fetch(&mut self, run: &ChunkRun) -> io::Result<Pack> {
        let mut numbers = Vec::new();
        let mut total = 0;
        while let Some(file) = self
            .unasked
            .next_if(|file| total + file.bytes <= BATCH_BYTES)
        {
            numbers.push(file.number);
            total += file.bytes;
        }
        let request = serde_json::to_vec(&numbers)?;
        let mut bytes = Vec::new();
        run.link
            .asset(self.asset, &request)?
            .read_to_end(&mut bytes)?;
        Pack::new(bytes, numbers.len())
    }
}
