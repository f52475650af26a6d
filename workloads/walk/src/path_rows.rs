//! Rows of a path and its totals, in a form that is quick to write and small to store.
//!
//! A row is a series of variable-length numbers: how many bytes its path shares with the path
//! before it, how many more follow, then those bytes, and then its totals. Stored walks hold this
//! form, so a change to it needs a new stream.

use std::{io, ops::AddAssign};

use serde::Serialize;

use crate::report::{EntryType, Usage};

/// The entries of some part of a tree, and the space that they take.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Totals {
    pub files: u64,
    pub directories: u64,
    pub symlinks: u64,
    pub other: u64,
    /// The sizes of the regular files.
    pub bytes: u64,
    /// The space that entries of every type take.
    pub disk_bytes: u64,
    /// The part of `disk_bytes` that the directories themselves take.
    #[serde(skip)]
    pub directory_disk_bytes: u64,
    /// Entries that could not be read.
    pub errors: u64,
}

impl Totals {
    /// One entry that takes this much space.
    pub fn of_entry(kind: EntryType, usage: Usage) -> Self {
        let mut totals = Self::of_space(usage);
        match kind {
            EntryType::File => totals.files = 1,
            EntryType::Directory => {
                totals.directories = 1;
                totals.directory_disk_bytes = usage.disk_bytes;
            }
            EntryType::Symlink => totals.symlinks = 1,
            EntryType::Other => totals.other = 1,
        }
        totals
    }

    /// Space alone, for entries that are counted elsewhere.
    pub fn of_space(usage: Usage) -> Self {
        Self {
            bytes: usage.bytes,
            disk_bytes: usage.disk_bytes,
            ..Self::default()
        }
    }

    /// The number of entries that are not directories.
    pub fn leaves(&self) -> u64 {
        let links_and_other = self.symlinks.saturating_add(self.other);
        self.files.saturating_add(links_and_other)
    }

    /// The fields, in the order in which a row has them.
    fn fields(&mut self) -> [&mut u64; 8] {
        [
            &mut self.files,
            &mut self.directories,
            &mut self.symlinks,
            &mut self.other,
            &mut self.bytes,
            &mut self.disk_bytes,
            &mut self.directory_disk_bytes,
            &mut self.errors,
        ]
    }
}

/// The sums stop at their limit, as those of [`Usage`] do.
impl AddAssign for Totals {
    fn add_assign(&mut self, mut more: Self) {
        for (sum, more) in self.fields().into_iter().zip(more.fields()) {
            *sum = sum.saturating_add(*more);
        }
    }
}

/// Adds each of several totals to the one in the same place.
pub fn add_each<const N: usize>(sums: &mut [Totals; N], more: [Totals; N]) {
    for (sum, more) in sums.iter_mut().zip(more) {
        *sum += more;
    }
}

/// Rows that are being written.
#[derive(Default)]
pub struct RowWriter {
    pub bytes: Vec<u8>,
    last_path: Vec<u8>,
}

impl RowWriter {
    /// Adds a row. Every row must have the same number of totals.
    pub fn push(&mut self, path: &[u8], totals: &[Totals]) {
        let pairs = self.last_path.iter().zip(path);
        let shared = pairs.take_while(|(last, new)| last == new).count();
        let rest = &path[shared..];
        self.push_number(shared as u64);
        self.push_number(rest.len() as u64);
        self.bytes.extend_from_slice(rest);
        self.last_path.truncate(shared);
        self.last_path.extend_from_slice(rest);
        for mut totals in totals.iter().copied() {
            for field in totals.fields() {
                self.push_number(*field);
            }
        }
    }

    /// Writes seven bits to a byte, the lowest first. The top bit says that more follow.
    fn push_number(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.bytes.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.bytes.push(number as u8);
    }
}

/// Reads what a [`RowWriter`] wrote.
#[derive(Default)]
pub struct RowReader<Bytes> {
    bytes: Bytes,
    /// How many of the bytes have been read.
    position: usize,
    /// The path of the row that was read last.
    pub path: Vec<u8>,
}

impl<Bytes: AsRef<[u8]>> RowReader<Bytes> {
    pub fn new(bytes: Bytes) -> Self {
        Self {
            bytes,
            position: 0,
            path: Vec::new(),
        }
    }

    /// Moves to the next row and gives its totals, or `None` at the end.
    pub fn next_row<const N: usize>(&mut self) -> io::Result<Option<[Totals; N]>> {
        if self.position == self.bytes.as_ref().len() {
            return Ok(None);
        }
        let damaged = || io::Error::new(io::ErrorKind::InvalidData, "a directory's row is damaged");
        self.read_row().map(Some).ok_or_else(damaged)
    }

    fn read_row<const N: usize>(&mut self) -> Option<[Totals; N]> {
        let shared = usize::try_from(self.read_number()?).ok()?;
        let more = usize::try_from(self.read_number()?).ok()?;
        if shared > self.path.len() {
            return None;
        }
        let rest = self.bytes.as_ref()[self.position..].get(..more)?;
        self.path.truncate(shared);
        self.path.extend_from_slice(rest);
        self.position += more;
        let mut row = [Totals::default(); N];
        for field in row.iter_mut().flat_map(Totals::fields) {
            *field = self.read_number()?;
        }
        Some(row)
    }

    fn read_number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..u64::BITS).step_by(7) {
            let byte = *self.bytes.as_ref().get(self.position)?;
            self.position += 1;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    fn read_all(bytes: &[u8]) -> io::Result<Vec<(Vec<u8>, [Totals; 2])>> {
        let mut reader = RowReader::new(bytes);
        let mut rows = Vec::new();
        while let Some(totals) = reader.next_row()? {
            rows.push((reader.path.clone(), totals));
        }
        Ok(rows)
    }

    #[test]
    fn random_rows_are_read_back_and_cut_ones_are_refused() {
        let mut rng = StdRng::seed_from_u64(1);
        for _ in 0..200 {
            let mut writer = RowWriter::default();
            let mut rows = Vec::new();
            for _ in 0..rng.random_range(1..20) {
                let path = Vec::from_iter(
                    (0..rng.random_range(0..6)).map(|_| rng.random_range(254..=255)),
                );
                let mut totals = [Totals::default(); 2];
                for field in totals.iter_mut().flat_map(Totals::fields) {
                    *field = rng.random::<u64>() >> rng.random_range(0..64);
                }
                writer.push(&path, &totals);
                rows.push((path, totals));
            }
            let mut bytes = writer.bytes;
            assert_eq!(read_all(&bytes).unwrap(), rows);
            assert!(read_all(&bytes[..bytes.len() - 1]).is_err());

            // Other damage may go unnoticed, but it must not make the reader panic.
            let damaged = rng.random_range(0..bytes.len());
            bytes[damaged] = rng.random();
            let _ = read_all(&bytes);
        }
    }

    #[test]
    fn the_stored_form_does_not_change() {
        let mut totals = Totals::default();
        for (field, number) in totals.fields().into_iter().zip(1..) {
            *field = number;
        }
        assert_eq!((totals.symlinks, totals.bytes, totals.errors), (3, 5, 8));
        totals.errors = 300;
        let mut writer = RowWriter::default();
        writer.push(b"/ab", &[]);
        writer.push(b"/ac", &[totals]);
        assert_eq!(
            writer.bytes,
            b"\0\x03/ab\x02\x01c\x01\x02\x03\x04\x05\x06\x07\xac\x02"
        );
    }
}
