//! The newest commit's files, split into the project's own and those that the tables leave out.

use std::{cmp::Reverse, collections::HashMap};

use paceline_workload::{Error, Host, WHOLE_STREAM};
use serde::Serialize;

use crate::{
    history::{Ownership, TIP, TIP_OWNERSHIP, TipFile, entries},
    scores::Scores,
    source::Origin,
};

const LISTED_LEFT_OUT: usize = 100;

pub struct Tip {
    pub own_files: Vec<TipFile>,
    pub left_out: LeftOut,
    /// How many paths have each file, by the file's number.
    pub copies: HashMap<u32, u64>,
}

/// How many files at the tip are of each [`Origin`].
#[derive(Default, Serialize)]
pub struct LeftOut {
    pub vendored: u64,
    pub generated: u64,
    pub minified: u64,
    /// The most complex of them.
    files: Vec<LeftOutFile>,
}

#[derive(Serialize)]
struct LeftOutFile {
    path: String,
    reason: Origin,
    complexity: Option<u32>,
}

impl Tip {
    pub fn read(scores: &Scores, host: &dyn Host) -> Result<Self, Error> {
        let mut tip = Self {
            own_files: Vec::new(),
            left_out: LeftOut::default(),
            copies: HashMap::new(),
        };
        let mut ownership = entries(host, TIP_OWNERSHIP, WHOLE_STREAM);
        for file in entries::<TipFile>(host, TIP, WHOLE_STREAM) {
            let file = file?;
            *tip.copies.entry(file.file).or_default() += 1;
            // A job that an older scheduler prepared has no such stream.
            let ownership = ownership.next().transpose()?.unwrap_or(Ownership::ByText);
            match scores.origin(file.file, ownership) {
                None => tip.own_files.push(file),
                Some(reason) => tip.left_out.add(LeftOutFile {
                    complexity: scores.total(file.file),
                    path: file.path,
                    reason,
                }),
            }
        }
        let listed = &mut tip.left_out.files;
        listed.sort_by_key(|file| Reverse(file.complexity));
        listed.truncate(LISTED_LEFT_OUT);
        Ok(tip)
    }
}

impl LeftOut {
    fn add(&mut self, file: LeftOutFile) {
        match file.reason {
            Origin::Vendored => self.vendored += 1,
            Origin::Generated => self.generated += 1,
            Origin::Minified => self.minified += 1,
        }
        self.files.push(file);
    }
}
