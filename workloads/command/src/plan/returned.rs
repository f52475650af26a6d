//! The files that a command job's items have returned.

use std::{
    ffi::OsStr,
    io::{self, BufReader, Read, Write},
    ops::Range,
    os::unix::ffi::OsStrExt,
};

use paceline_protocol::{Invalid, Text, UploadId};
use paceline_usercode::{Content, files};
use paceline_workload::{Edits, Error, Host, Output, Query, WHOLE_STREAM, records, switch};

use super::{
    stdout::{COPY_BYTES, for_each_settled},
    stored::Tally,
    unique_names::UniqueNames,
};
use crate::wire::{MAX_RETURNED_FILES, Returned};

/// The name of the asset that [`write_list`] answers.
pub const ASSET: &str = "returned";
/// This stream has a [`Returned`] for every finished chunk that returned anything.
pub const RETURNED: &str = "returned";

/// Refuses returned files that could not be written into an archive as they are listed.
pub fn check(returned: &Returned) -> Result<(), String> {
    let count = returned.files.len() + returned.folders.len();
    if count > 3 * MAX_RETURNED_FILES {
        return Err(format!("{count} files are too many for one chunk"));
    }
    let mut listed_bytes = 0;
    for file in &returned.files {
        files::check_name(&file.name.0)?;
        if file.upload_id.is_none() {
            listed_bytes += u128::from(file.bytes);
        }
    }
    for Text(folder) in &returned.folders {
        files::check_name(folder)?;
    }
    let content_bytes = returned.content.bytes();
    if listed_bytes != u128::from(content_bytes) {
        return Err(format!("the files' sizes do not add up to {content_bytes}"));
    }
    Ok(())
}

pub fn uploads(returned: &Returned) -> impl Iterator<Item = UploadId> {
    let own = returned.files.iter().filter_map(|it| it.upload_id.clone());
    own.chain(returned.content.upload_id())
}

/// Counts what finished items returned, and adds the edit that stores it.
pub fn add(tally: &mut Tally, items: Range<u64>, returned: &Returned, edits: &mut Edits) {
    for file in &returned.files {
        tally.returned_files += 1;
        tally.returned_bytes = tally.returned_bytes.saturating_add(file.bytes);
    }
    if !returned.files.is_empty() || !returned.folders.is_empty() {
        let record = serde_json::to_vec(returned).expect("plain data");
        edits.put(RETURNED, items, record);
    }
}

/// The job's output for `format=files`.
pub fn list_output<'a>(tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
    let follow = switch(query, "follow")?.unwrap_or(false);
    let write = move |host: &dyn Host, out: &mut dyn Write| {
        if !follow {
            return write_list(host, out);
        }
        let mut names = UniqueNames::default();
        for_each_settled(tally, true, host, out, |chunk, out| {
            write_lines(chunk.range, &mut names, host, out)
        })
    };
    Ok(Output {
        content_type: "application/x-ndjson",
        extension: "jsonl",
        write: Box::new(write),
    })
}

/// The job's output for `format=tar`.
pub fn tar_output() -> Output<'static> {
    Output {
        content_type: "application/x-tar",
        extension: "tar",
        write: Box::new(write_tar),
    }
}

/// Writes a line with a [`Returned`] for each chunk that has one, in the order of the items.
pub fn write_list(host: &dyn Host, out: &mut dyn Write) -> Result<(), Error> {
    write_lines(WHOLE_STREAM, &mut UniqueNames::default(), host, out)
}

fn write_lines(
    items: Range<u64>,
    names: &mut UniqueNames,
    host: &dyn Host,
    out: &mut dyn Write,
) -> Result<(), Error> {
    for record in records(host, RETURNED, items) {
        let mut line = serde_json::to_vec(&read(&record?.data, names)?)?;
        line.push(b'\n');
        out.write_all(&line)?;
    }
    Ok(())
}

/// Reads a record, and renames what would collide with the files of earlier items.
fn read(record: &[u8], names: &mut UniqueNames) -> Result<Returned, Error> {
    let mut returned: Returned = serde_json::from_slice(record)?;
    for file in &mut returned.files {
        let name = Text(names.claim(&file.name.0, false));
        let wanted = std::mem::replace(&mut file.name, name);
        file.renamed_from = (wanted != file.name).then_some(wanted);
    }
    for Text(folder) in &mut returned.folders {
        *folder = names.claim(folder, true);
    }
    Ok(returned)
}

fn write_tar(host: &dyn Host, out: &mut dyn Write) -> Result<(), Error> {
    let mut archive = tar::Builder::new(out);
    let mut names = UniqueNames::default();
    for record in records(host, RETURNED, WHOLE_STREAM) {
        let returned = read(&record?.data, &mut names)?;
        let mut packed = BufReader::with_capacity(COPY_BYTES, returned.content.open(host)?);
        for file in returned.files {
            let mut header = header(tar::EntryType::Regular, file.executable);
            header.set_size(file.bytes);
            header.set_mtime(file.modified);
            let name = OsStr::from_bytes(&file.name.0);
            let bytes = file.bytes;
            if let Some(upload_id) = file.upload_id {
                let own = Content::Upload { upload_id, bytes }.open(host)?;
                let own = BufReader::with_capacity(COPY_BYTES, own);
                archive.append_data(&mut header, name, own)?;
            } else {
                archive.append_data(&mut header, name, packed.by_ref().take(bytes))?;
            }
        }
        for Text(name) in returned.folders {
            let mut header = header(tar::EntryType::Directory, true);
            archive.append_data(&mut header, OsStr::from_bytes(&name), io::empty())?;
        }
    }
    Ok(archive.finish()?)
}

fn header(kind: tar::EntryType, is_executable: bool) -> tar::Header {
    let mut header = tar::Header::new_gnu();
    header.set_entry_type(kind);
    header.set_size(0);
    header.set_mode(if is_executable { 0o755 } else { 0o644 });
    header.set_uid(0);
    header.set_gid(0);
    header
}
