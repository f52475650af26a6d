//! Files as they travel: the offset of each, in 4 big-endian bytes, and then a git pack that has
//! them all.
//!
//! Most are deltas against another file in the pack, so a pack is a small part of their size. Git's
//! `pack-format` manual describes the entries.

use std::{collections::hash_map, io, rc::Rc};

use flate2::{Decompress, FlushDecompress, Status};
use rustc_hash::FxHashMap;

// The two types of entry that such a pack has.
const BLOB: u8 = 3;
const OFFSET_DELTA: u8 = 6;
/// Twice the largest file that is scored, which leaves room for a delta's instructions.
const MAX_BYTES: usize = 32 << 20;

/// Unpacks the files of one request, one at a time.
pub struct Pack {
    /// The git pack.
    bytes: Vec<u8>,
    /// The offsets of the files that have not been given yet.
    offsets: std::vec::IntoIter<usize>,
    /// By offset.
    entries: FxHashMap<usize, Entry>,
    inflate: Decompress,
}

/// A file of the pack: whole, or as a delta.
struct Entry {
    /// The offset of the entry that this is a delta against.
    base: Option<usize>,
    /// Where its compressed data begins.
    start: usize,
    /// The size of its data when inflated.
    size: usize,
    /// How many files and deltas have yet to be made from it. Its content is kept until then.
    uses: u32,
    content: Option<Rc<Vec<u8>>>,
}

impl Pack {
    pub fn new(mut bytes: Vec<u8>, files: usize) -> io::Result<Self> {
        let (offsets, _) = bytes.get(..4 * files).ok_or_else(damaged)?.as_chunks();
        let offsets: Vec<_> = offsets
            .iter()
            .map(|&offset| u32::from_be_bytes(offset) as usize)
            .collect();
        bytes.drain(..4 * files);
        let mut entries = FxHashMap::<usize, Entry>::default();
        for &offset in &offsets {
            // An entry that is new uses its base, which need not be one of the files.
            let mut next = Some(offset);
            while let Some(offset) = next.take() {
                let entry = match entries.entry(offset) {
                    hash_map::Entry::Occupied(known) => known.into_mut(),
                    hash_map::Entry::Vacant(vacant) => {
                        let entry = read_entry(&bytes, offset).ok_or_else(damaged)?;
                        next = entry.base;
                        vacant.insert(entry)
                    }
                };
                entry.uses += 1;
            }
        }
        Ok(Self {
            bytes,
            offsets: offsets.into_iter(),
            entries,
            inflate: Decompress::new(true),
        })
    }

    /// Follows the chain of deltas back to a content that is at hand, and then applies them.
    fn unpack(&mut self, offset: usize) -> Option<Rc<Vec<u8>>> {
        let lacking = |offset: &usize| self.entries[offset].content.is_none();
        let chain = std::iter::successors(Some(offset), |offset| self.entries[offset].base);
        let chain: Vec<_> = chain.take_while(lacking).collect();
        for link in chain.into_iter().rev() {
            let Entry {
                base, start, size, ..
            } = self.entries[&link];
            let mut content = self.inflate(start, size)?;
            if let Some(base) = base {
                content = apply(&content, &self.take(base)?)?;
            }
            self.entries.get_mut(&link)?.content = Some(content.into());
        }
        self.take(offset)
    }

    /// Uses an entry's content once. The last use frees it.
    fn take(&mut self, offset: usize) -> Option<Rc<Vec<u8>>> {
        let entry = self.entries.get_mut(&offset)?;
        entry.uses -= 1;
        if entry.uses == 0 {
            entry.content.take()
        } else {
            entry.content.clone()
        }
    }

    fn inflate(&mut self, start: usize, size: usize) -> Option<Vec<u8>> {
        // The room to spare keeps the inflater on its fast path to the end.
        let mut data = Vec::with_capacity(size + 512);
        self.inflate.reset(true);
        let input = &self.bytes[start..];
        let status = self
            .inflate
            .decompress_vec(input, &mut data, FlushDecompress::Finish);
        (status.ok()? == Status::StreamEnd && data.len() == size).then_some(data)
    }
}

/// The files' contents, in the order in which they were asked for.
impl Iterator for Pack {
    type Item = io::Result<Rc<Vec<u8>>>;

    fn next(&mut self) -> Option<Self::Item> {
        let offset = self.offsets.next()?;
        Some(self.unpack(offset).ok_or_else(damaged))
    }
}

fn damaged() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "their pack is damaged")
}

/// Reads an entry's heading. Its first byte has the type in bits 4 to 6, and the low four bits of
/// the size. Its top bit says that more of the size follows.
fn read_entry(pack: &[u8], offset: usize) -> Option<Entry> {
    let mut rest = pack.get(offset..)?;
    let first = *rest.split_off_first()?;
    let mut size = usize::from(first & 15);
    if first & 0x80 != 0 {
        size |= read_size(&mut rest)? << 4;
    }
    if size > MAX_BYTES {
        return None;
    }
    let base = match (first >> 4) & 7 {
        BLOB => None,
        OFFSET_DELTA => {
            let distance = read_distance(&mut rest).filter(|&distance| distance > 0)?;
            Some(offset.checked_sub(distance)?)
        }
        _ => return None,
    };
    Some(Entry {
        base,
        start: pack.len() - rest.len(),
        size,
        uses: 0,
        content: None,
    })
}

/// A size has seven bits to a byte, the lowest first.
fn read_size(rest: &mut &[u8]) -> Option<usize> {
    let mut size = 0;
    for shift in [0, 7, 14, 21] {
        let byte = *rest.split_off_first()?;
        size |= usize::from(byte & 0x7f) << shift;
        if byte & 0x80 == 0 {
            return (size <= MAX_BYTES).then_some(size);
        }
    }
    None
}

/// The distance back to a delta's base has seven bits to a byte, the highest first. Each further
/// byte adds one, so no number has two spellings.
fn read_distance(rest: &mut &[u8]) -> Option<usize> {
    let mut distance = 0_usize;
    loop {
        let byte = *rest.split_off_first()?;
        distance |= usize::from(byte & 0x7f);
        if byte & 0x80 == 0 {
            return Some(distance);
        }
        distance = distance.checked_add(1)?.checked_mul(128)?;
    }
}

/// A delta is the two sizes, and then instructions to copy from the base or to insert bytes of its
/// own.
fn apply(mut delta: &[u8], base: &[u8]) -> Option<Vec<u8>> {
    let base_size = read_size(&mut delta)?;
    let wanted = read_size(&mut delta)?;
    let mut content = Vec::with_capacity(wanted);
    while let Some(&instruction) = delta.split_off_first() {
        let part = if instruction & 0x80 == 0 {
            delta.split_off(..usize::from(instruction))?
        } else {
            copied_part(instruction, &mut delta, base)?
        };
        if content.len() + part.len() > wanted {
            return None;
        }
        content.extend_from_slice(part);
    }
    (base_size == base.len() && content.len() == wanted).then_some(content)
}

/// Reads the rest of an instruction to copy, and gives that part of the base.
///
/// The start has four bytes and the length three. The instruction's low seven bits say which of
/// them follow, and the others are zero.
fn copied_part<'a>(instruction: u8, delta: &mut &[u8], base: &'a [u8]) -> Option<&'a [u8]> {
    let mut fields = [0; 8];
    for bit in (0..7).filter(|bit| (instruction >> bit) & 1 == 1) {
        fields[bit] = *delta.split_off_first()?;
    }
    let fields = u64::from_le_bytes(fields);
    let start = fields as u32 as usize;
    let length = match (fields >> 32) as usize {
        0 => 1 << 16,
        length => length,
    };
    base.get(start..)?.get(..length)
}

#[cfg(test)]
mod tests {
    use paceline_harness::repository::{generate, git};
    use paceline_workload::testing::MemoryHost;
    use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};

    use super::*;
    use crate::git::{Location, export};

    /// Versions of two files of about 100 KB, in any order and one of them twice, with what git
    /// says they hold.
    fn exported(rng: &mut StdRng) -> (Vec<u8>, Vec<String>) {
        let folder = tempfile::tempdir().unwrap();
        generate(folder.path(), 30, 2, 400);
        git(folder.path(), &["repack", "-adfq"]);
        let listed = git(folder.path(), &["rev-list", "--objects", "HEAD"]);
        let sources = listed.lines().filter(|line| line.ends_with(".py"));
        let mut blobs: Vec<String> = sources.map(|line| line[..40].into()).collect();
        blobs.shuffle(rng);
        let bases = blobs.split_off(25);
        blobs.push(blobs[3].clone());

        let location = Location::Local {
            path: folder.path().into(),
            roots: None,
        };
        let host = MemoryHost::default();
        let repository = location.open(&host, None).unwrap();
        let mut bytes = Vec::new();
        export(&repository, ".git/objects", &blobs, &bases, &mut bytes).unwrap();
        let content = |blob: &String| git(folder.path(), &["cat-file", "blob", blob]);
        (bytes, blobs.iter().map(content).collect())
    }

    #[test]
    fn files_travel_as_deltas_arrive_whole_and_are_not_kept() {
        let (bytes, contents) = exported(&mut StdRng::seed_from_u64(1));
        assert!(
            bytes.len() * 3 < contents.concat().len(),
            "{} bytes",
            bytes.len()
        );
        let mut pack = Pack::new(bytes, contents.len()).unwrap();
        assert!(pack.entries.values().any(|entry| entry.base.is_some()));
        for content in &contents {
            assert!(pack.next().unwrap().unwrap().trim_ascii() == content.as_bytes());
        }
        assert!(
            pack.next().is_none() && pack.entries.values().all(|entry| entry.content.is_none())
        );
    }

    #[test]
    fn a_damaged_pack_gives_an_error_and_never_a_content_that_it_did_not_hold() {
        let mut rng = StdRng::seed_from_u64(2);
        let (bytes, contents) = exported(&mut rng);
        let mut refused = 0;
        for _ in 0..200 {
            let mut bytes = bytes.clone();
            let place = rng.random_range(4 * contents.len()..bytes.len());
            if rng.random() {
                bytes.truncate(place)
            } else {
                bytes[place] ^= 1 << rng.random_range(0..8)
            }
            let pack = Pack::new(bytes, contents.len());
            let Ok(read) = pack.and_then(Iterator::collect::<io::Result<Vec<_>>>) else {
                refused += 1;
                continue;
            };
            let read = read.iter().map(|content| content.trim_ascii());
            assert!(read.eq(contents.iter().map(String::as_bytes)));
        }
        assert!(refused > 150, "{refused}");
    }
}
