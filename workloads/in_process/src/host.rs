//! A job's records, in a temporary file, so that a large job needs little memory.

use std::{
    collections::{BTreeMap, HashMap},
    fs::File,
    io::{self, Read},
    ops::Range,
    os::unix::fs::FileExt,
    path::Path,
};

use paceline_protocol::{JobId, UploadId};
use paceline_workload::{Edit, Edits, Error, Host, ItemSink, Record};
use parking_lot::Mutex;

/// A read gives at most this many records, and no further one once they hold this much.
const PAGE_RECORDS: usize = 256;
const PAGE_BYTES: usize = 1 << 20;

pub struct FileHost {
    /// The records' data. It only grows.
    file: File,
    index: Mutex<Index>,
}

#[derive(Default)]
struct Index {
    /// Each stream's records, by the end of their range.
    streams: HashMap<&'static str, BTreeMap<u64, Entry>>,
    file_bytes: u64,
}

/// One record, and where its data is in the file.
struct Entry {
    start: u64,
    offset: u64,
    bytes: usize,
}

impl FileHost {
    /// `file` is empty, and open for reading and writing.
    pub fn new(file: File) -> Self {
        Self {
            file,
            index: Mutex::default(),
        }
    }
}

impl Host for FileHost {
    fn read(&self, stream: &str, range: Range<u64>) -> io::Result<Vec<Record>> {
        let index = self.index.lock();
        let Some(entries) = index.streams.get(stream) else {
            return Ok(Vec::new());
        };
        let mut page = Vec::new();
        let mut page_bytes = 0;
        for (&end, entry) in entries.range(range.start + 1..).take(PAGE_RECORDS) {
            if entry.start >= range.end || page_bytes >= PAGE_BYTES {
                break;
            }
            let mut data = vec![0; entry.bytes];
            self.file.read_exact_at(&mut data, entry.offset)?;
            page_bytes += data.len();
            let range = entry.start..end;
            page.push(Record { range, data });
        }
        Ok(page)
    }

    fn write(&self, edits: Edits) -> io::Result<()> {
        let mut index = self.index.lock();
        let offset = index.file_bytes;
        let mut added = Vec::new();
        for edit in edits.0 {
            match edit {
                Edit::Put(stream, Record { range, data }) => {
                    let entry = Entry {
                        start: range.start,
                        offset: offset + added.len() as u64,
                        bytes: data.len(),
                    };
                    added.extend(data);
                    let entries = index.streams.entry(stream).or_default();
                    entries.insert(range.end, entry);
                }
                Edit::Remove(stream, range) => {
                    let entries = index.streams.entry(stream).or_default();
                    let is_within = |_: &u64, entry: &mut Entry| entry.start >= range.start;
                    let ends = range.start..=range.end;
                    entries.extract_if(ends, is_within).for_each(drop);
                }
                Edit::Keep(_) => {}
            }
        }
        index.file_bytes += added.len() as u64;
        self.file.write_all_at(&added, offset).map_err(|error| {
            let cause = format!("cannot write in the temporary folder ($TMPDIR): {error}");
            io::Error::new(error.kind(), cause)
        })
    }

    fn upload(&self, _id: &UploadId) -> io::Result<Box<dyn Read + '_>> {
        Err(io::ErrorKind::NotFound.into())
    }

    fn items_of(&self, parent: &JobId, _each: &mut ItemSink<'_>) -> Result<(), Error> {
        Err(Error::Failed(format!("there is no job {parent}")))
    }

    /// Only a reader that follows a job's output asks this, and there is none.
    fn has_ended(&self) -> bool {
        false
    }

    fn wait_for_progress(&self) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// No folder can be made under this name, so a plan cannot leave a cache behind.
    fn cache_dir(&self) -> &Path {
        Path::new("/dev/null")
    }
}
