//! Sorts any number of rows in a bounded amount of memory, and adds up those with the same key.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap},
    fs::{self, File},
    io::{self, Write},
    mem,
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    vec,
};

use crate::path_rows::{RowReader, RowWriter, Totals, add_each};

/// A run is written and read in blocks of about this size.
const BLOCK_BYTES: usize = 32 << 10;
/// About what a map needs for an entry, beside its key and its value.
const ENTRY_OVERHEAD_BYTES: usize = 64;

/// A key and its totals.
pub type Row<const N: usize> = (Vec<u8>, [Totals; N]);

/// Gathers rows in memory, and writes them to a file as a sorted run each time that is full.
pub struct Sorter<const N: usize> {
    held: BTreeMap<Vec<u8>, [Totals; N]>,
    /// About how much memory `held` takes.
    held_bytes: usize,
    most_bytes: usize,
    /// Where the file is made, if one is needed.
    folder: PathBuf,
    /// It has no name, so it goes when it is closed.
    file: Option<File>,
    file_bytes: u64,
    /// For each run, where its blocks are in the file.
    runs: Vec<Vec<Range<u64>>>,
}

impl<const N: usize> Sorter<N> {
    pub fn new(folder: &Path, most_bytes: usize) -> Self {
        Self {
            held: BTreeMap::new(),
            held_bytes: 0,
            most_bytes,
            folder: folder.into(),
            file: None,
            file_bytes: 0,
            runs: Vec::new(),
        }
    }

    pub fn add(&mut self, key: &[u8], totals: [Totals; N]) -> io::Result<()> {
        if let Some(sums) = self.held.get_mut(key) {
            add_each(sums, totals);
            return Ok(());
        }
        self.held.insert(key.to_vec(), totals);
        // A map's nodes may be only half full.
        self.held_bytes += key.len() + 2 * size_of_val(&totals) + ENTRY_OVERHEAD_BYTES;
        if self.held_bytes > self.most_bytes {
            self.write_run()?;
        }
        Ok(())
    }

    /// The rows in order of their keys, each key once.
    pub fn finish(mut self) -> io::Result<Box<dyn Iterator<Item = io::Result<Row<N>>>>> {
        if self.file.is_some() {
            self.write_run()?;
        }
        let Some(file) = self.file else {
            return Ok(Box::new(self.held.into_iter().map(Ok)));
        };
        let mut merge = Merge::new(file, self.runs)?;
        Ok(Box::new(std::iter::from_fn(move || {
            merge.next_row().transpose()
        })))
    }

    fn write_run(&mut self) -> io::Result<()> {
        let mut blocks = Vec::new();
        let mut block = RowWriter::default();
        for (key, totals) in mem::take(&mut self.held) {
            block.push(&key, &totals);
            if block.bytes.len() >= BLOCK_BYTES {
                blocks.push(self.append(&mem::take(&mut block).bytes)?);
            }
        }
        blocks.push(self.append(&block.bytes)?);
        self.runs.push(blocks);
        self.held_bytes = 0;
        Ok(())
    }

    /// Writes at the file's end, and says where that was.
    fn append(&mut self, block: &[u8]) -> io::Result<Range<u64>> {
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                fs::create_dir_all(&self.folder)?;
                none.insert(tempfile::tempfile_in(&self.folder)?)
            }
        };
        file.write_all(block)?;
        let start = self.file_bytes;
        self.file_bytes += block.len() as u64;
        Ok(start..self.file_bytes)
    }
}

/// One sorted run while it is read.
struct Run<const N: usize> {
    block: RowReader<Vec<u8>>,
    later_blocks: vec::IntoIter<Range<u64>>,
    /// The totals of the row that `block` is at.
    totals: [Totals; N],
}

/// Reads all the runs side by side.
struct Merge<const N: usize> {
    file: File,
    runs: Vec<Run<N>>,
    /// The next key of each run that has not ended, and that run's index.
    next_keys: BinaryHeap<Reverse<(Vec<u8>, usize)>>,
}

impl<const N: usize> Merge<N> {
    fn new(file: File, runs: Vec<Vec<Range<u64>>>) -> io::Result<Self> {
        let runs = runs.into_iter().map(|blocks| Run {
            block: RowReader::default(),
            later_blocks: blocks.into_iter(),
            totals: [Totals::default(); N],
        });
        let mut merge = Self {
            file,
            runs: runs.collect(),
            next_keys: BinaryHeap::new(),
        };
        for index in 0..merge.runs.len() {
            merge.advance(index)?;
        }
        Ok(merge)
    }

    fn next_row(&mut self) -> io::Result<Option<Row<N>>> {
        let Some(Reverse((key, index))) = self.next_keys.pop() else {
            return Ok(None);
        };
        let mut sums = self.runs[index].totals;
        self.advance(index)?;
        while let Some(Reverse((next_key, index))) = self.next_keys.peek()
            && *next_key == key
        {
            let index = *index;
            self.next_keys.pop();
            add_each(&mut sums, self.runs[index].totals);
            self.advance(index)?;
        }
        Ok(Some((key, sums)))
    }

    /// Reads a run's next row, if it has one.
    fn advance(&mut self, index: usize) -> io::Result<()> {
        let run = &mut self.runs[index];
        loop {
            if let Some(totals) = run.block.next_row()? {
                run.totals = totals;
                self.next_keys
                    .push(Reverse((run.block.path.clone(), index)));
                return Ok(());
            }
            let Some(place) = run.later_blocks.next() else {
                return Ok(());
            };
            let mut bytes = vec![0; (place.end - place.start) as usize];
            self.file.read_exact_at(&mut bytes, place.start)?;
            run.block = RowReader::new(bytes);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn random_rows_come_out_sorted_and_summed_whatever_the_memory() {
        let folder = tempfile::tempdir().unwrap();
        for (seed, most_bytes) in (0..).zip([0, 5000, 1 << 20, usize::MAX]) {
            let mut rng = StdRng::seed_from_u64(seed);
            let mut sorter = Sorter::new(&folder.path().join("new"), most_bytes);
            let mut expected = BTreeMap::<_, [Totals; 1]>::new();
            for _ in 0..12_000 {
                let key = rng.random_range(0..20_000).to_string().into_bytes();
                let totals = Totals {
                    files: 1,
                    bytes: rng.random::<u32>().into(),
                    ..Totals::default()
                };
                sorter.add(&key, [totals]).unwrap();
                assert!(sorter.held_bytes <= most_bytes);
                expected.entry(key).or_default()[0] += totals;
            }
            assert_eq!(sorter.runs.is_empty(), most_bytes == usize::MAX);
            let sorted: Vec<_> = sorter.finish().unwrap().map(Result::unwrap).collect();
            assert!(sorted == Vec::from_iter(expected), "seed {seed}");
        }
    }
}
