//! The inputs of a `transfer` job: which files belong to which item, and how they are stored.

use std::{
    collections::{BTreeMap, HashSet},
    io::{self, Read, Write},
    ops::{Bound, Range},
    sync::Arc,
};

use paceline_protocol::{Base64, Invalid, JobId, SMALL_UPLOAD_BYTES, Text};
use paceline_usercode::{
    Content,
    entry::{Entry, Source},
    files::{self, Files},
    pages::{self, CHUNK_ITEM_BYTES, PageWriter},
};
use paceline_workload::{Edit, Edits, Error, Host};

use super::returned;
use crate::wire::{Returned, ReturnedFile};

/// For each item, this stream of [`pages`] has a list of [`Entry`], as JSON.
pub const INPUTS: &str = "inputs";
/// The most files that one request may bring.
pub const MAX_TRANSFER_FILES: usize = 100_000;
pub const MAX_FILES_OF_ITEM: usize = 10_000;
/// The most that the inputs of one request may take to store.
const MAX_LISTED_BYTES: usize = 64 << 20;
/// So many uploads are kept in one commit.
const KEPT_PER_COMMIT: usize = 5000;

/// Takes the files of each item, which is given as its paths, out of `files`. Those that belong to no item stay.
pub fn take_inputs(items: &[&[Text]], files: &mut Files) -> Result<Vec<Vec<Entry>>, Invalid> {
    files::check(files, MAX_TRANSFER_FILES).map_err(|cause| Invalid::field("files", cause))?;
    let by_name: BTreeMap<_, _> = files.iter().map(|(key, it)| (it.name(key), key)).collect();
    let mut taken = HashSet::new();
    let mut inputs = Vec::with_capacity(items.len());
    let mut listed = 0;
    for (index, paths) in items.iter().enumerate() {
        let mut keys = Vec::new();
        for Text(path) in *paths {
            let found = keys_of_path(path, &by_name);
            keys.extend(found.map_err(|cause| Invalid::field(format!("items[{index}]"), cause))?);
        }
        // A file is stored again for each item that names it.
        let entries: Vec<_> = keys.iter().map(|key| files[*key].to_entry(key)).collect();
        listed += entries.iter().map(stored_bytes).sum::<usize>();
        if listed > MAX_LISTED_BYTES {
            let cause =
                "these items name too many files between them; add them in several requests";
            return Err(Invalid::field("items", cause));
        }
        inputs.push(entries);
        taken.extend(keys.into_iter().cloned());
    }
    files.retain(|key, _| !taken.contains(key));
    Ok(inputs)
}

/// The keys of the file that a path names, or of all that is in its folder.
fn keys_of_path<'a>(
    path: &[u8],
    by_name: &BTreeMap<&[u8], &'a String>,
) -> Result<Vec<&'a String>, String> {
    let name = files::name_of_path(path)?;
    let inside = [&name[..], b"/"].concat();
    let below = by_name.range::<[u8], _>((Bound::Included(&inside[..]), Bound::Unbounded));
    let below = below.take_while(|(name, _)| name.starts_with(&inside));
    let mut keys: Vec<_> = by_name.get(&name[..]).copied().into_iter().collect();
    keys.extend(below.map(|(_, key)| *key));
    let shown = files::shown(path);
    if keys.is_empty() {
        return Err(format!("{shown:?} is not among the `files`"));
    }
    if keys.len() > MAX_FILES_OF_ITEM {
        return Err(format!(
            "{shown:?} has more than {MAX_FILES_OF_ITEM} files; pack them in an archive"
        ));
    }
    Ok(keys)
}

/// About what an entry takes as JSON.
fn stored_bytes(entry: &Entry) -> usize {
    let inline = match &entry.source {
        Source::Base64(Base64(content)) => content.len(),
        _ => 0,
    };
    100 + entry.name.0.len() + inline
}

/// The inputs of the first of these items: of at least one, and of as many as fit in a chunk's params.
pub fn read_inputs(items: Range<u64>, host: &dyn Host) -> Result<Vec<Arc<[Entry]>>, Error> {
    let stored = pages::read_stream(host, INPUTS, items, CHUNK_ITEM_BYTES)?;
    let inputs = stored.iter().map(|input| serde_json::from_slice(input));
    Ok(inputs.collect::<Result<_, _>>()?)
}

/// Stores the files that a parent returned as this job's items, and counts them. Large files are not copied.
pub fn prepare_from_parent(parent: &JobId, host: &dyn Host) -> Result<u64, Error> {
    let mut items = ParentFiles {
        host,
        line: Vec::new(),
        texts: PageWriter::default(),
        inputs: PageWriter::new(INPUTS),
        kept: Edits::default(),
    };
    host.asset_of(parent, returned::ASSET, &mut items)
        .map_err(|error| match error {
            Error::Failed(cause) => Error::Failed(format!(
                "with `transfer`, the items are the files that a command job returned, but {cause}"
            )),
            error => error,
        })?;
    host.write(items.kept)?;
    items.inputs.commit(host)?;
    Ok(items.texts.commit(host)?)
}

/// Takes the lines of a parent's list of returned files.
struct ParentFiles<'a> {
    host: &'a dyn Host,
    /// What has come of the next line.
    line: Vec<u8>,
    texts: PageWriter,
    inputs: PageWriter,
    /// Keeps the parent's uploads, so that this job can be retried after the parent has been deleted.
    kept: Edits,
}

impl ParentFiles<'_> {
    fn add_chunk(&mut self, returned: Returned) -> io::Result<()> {
        let is_small = |file: &ReturnedFile| file.bytes <= SMALL_UPLOAD_BYTES;
        let packed_files = || returned.files.iter().filter(|it| it.upload_id.is_none());
        // Earlier workers pack large files too. Their children read ranges of the pack.
        let pack = returned.content.upload_id();
        let pack = pack.filter(|_| !packed_files().all(is_small));
        let mut packed = match pack {
            Some(_) => Content::default().open(self.host)?,
            None => returned.content.open(self.host)?,
        };
        let mut offset = 0;
        for file in returned.files {
            let source = match (file.upload_id, &pack) {
                (Some(upload_id), _) => Source::Upload(upload_id),
                (None, Some(pack)) => {
                    offset += file.bytes;
                    Source::Part {
                        upload_id: pack.clone(),
                        offset: offset - file.bytes,
                        bytes: file.bytes,
                    }
                }
                (None, None) => {
                    let mut content = vec![0; file.bytes as usize];
                    packed.read_exact(&mut content)?;
                    Source::Base64(Base64(content))
                }
            };
            self.add_item(Entry {
                name: file.name,
                source,
                executable: Some(file.executable),
                modified: Some(file.modified),
            })?;
        }
        Ok(())
    }

    fn add_item(&mut self, entry: Entry) -> io::Result<()> {
        let name = &entry.name.0;
        // A command would take a name that starts with a dash for an option.
        let prefix: &[u8] = if name.starts_with(b"-") { b"./" } else { b"" };
        self.texts.push(&[prefix, name].concat());
        self.kept
            .0
            .extend(entry.upload_id().cloned().map(Edit::Keep));
        self.inputs.push(&serde_json::to_vec(&[entry])?);
        if self.kept.0.len() >= KEPT_PER_COMMIT {
            self.host.write(std::mem::take(&mut self.kept))?;
        }
        self.texts.spill(self.host)?;
        self.inputs.spill(self.host)
    }
}

impl Write for ParentFiles<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for part in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.line.extend_from_slice(part);
            if part.ends_with(b"\n") {
                let returned = serde_json::from_slice(&self.line)?;
                self.line.clear();
                self.add_chunk(returned)?;
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
