//! Works out which blobs answer a worker's request for files.

use std::collections::BTreeSet;

use paceline_workload::{Error, Host, WHOLE_STREAM};

use crate::{
    history::{DELTA_BASES, FILES, File, entries},
    wire::BATCH_BYTES,
};

/// Files whose numbers are closer than this are read from the records in one go.
const NEARBY_FILES: u64 = 1000;
/// The most that a batch's bases may hold when unpacked, which bounds a worker's memory.
const BASES_BYTES: u64 = 2 * BATCH_BYTES;
/// A larger file is never scored, and a worker would refuse its entry in a pack.
const MAX_BASE_BYTES: u64 = 16 << 20;

pub struct Batch {
    /// The files that were asked for, in order of number.
    pub blobs: Vec<String>,
    /// Other files that those are deltas against. Without them, git would have to unpack and send
    /// whole files, which on a large fleet is more work than the scheduler can keep up with.
    pub bases: Vec<String>,
}

impl Batch {
    /// Reads a JSON list of files' numbers. It gives `None` for a request that no worker would make.
    pub fn read(request: &[u8], with_bases: bool, host: &dyn Host) -> Result<Option<Self>, Error> {
        let Ok(wanted) = serde_json::from_slice::<BTreeSet<u64>>(request) else {
            return Ok(None);
        };
        let files = files_numbered(&wanted, host)?;
        let bytes: u64 = files.iter().map(|file| file.bytes).sum();
        if files.is_empty() || bytes > BATCH_BYTES {
            return Ok(None);
        }
        let bases = if with_bases {
            bases_of(&wanted, host)?
        } else {
            Vec::new()
        };
        let blobs = files.into_iter().map(|file| file.blob).collect();
        Ok(Some(Self { blobs, bases }))
    }
}

/// The blobs that these files are made from, directly or not, as far as they fit in [`BASES_BYTES`].
fn bases_of(wanted: &BTreeSet<u64>, host: &dyn Host) -> Result<Vec<String>, Error> {
    let base_of: Vec<Option<u32>> =
        entries(host, DELTA_BASES, WHOLE_STREAM).collect::<Result<_, _>>()?;
    let mut bases = BTreeSet::new();
    for &number in wanted {
        let mut file = number;
        while let Some(&Some(base)) = base_of.get(file as usize) {
            file = base.into();
            if wanted.contains(&file) || !bases.insert(file) {
                break;
            }
        }
    }
    let mut blobs = Vec::new();
    let mut bytes = 0;
    for file in files_numbered(&bases, host)? {
        if file.bytes <= MAX_BASE_BYTES && bytes + file.bytes <= BASES_BYTES {
            bytes += file.bytes;
            blobs.push(file.blob);
        }
    }
    Ok(blobs)
}

fn files_numbered(numbers: &BTreeSet<u64>, host: &dyn Host) -> Result<Vec<File>, Error> {
    let in_order = Vec::from_iter(numbers.range(WHOLE_STREAM).copied());
    let mut files = Vec::new();
    for run in in_order.chunk_by(|a, b| b - a < NEARBY_FILES) {
        let range = run[0]..run[run.len() - 1] + 1;
        for (number, file) in range.clone().zip(entries::<File>(host, FILES, range)) {
            let file = file?;
            if numbers.contains(&number) {
                files.push(file);
            }
        }
    }
    Ok(files)
}
