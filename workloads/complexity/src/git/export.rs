//! Copies blobs out of a repository as git has stored them, with no unpacking.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::ffi::OsStrExt,
};

use paceline_workload::Error;

use super::command::Git;

/// Git's `pack-format` manual describes an index: a heading, and 256 counts by first byte.
const INDEX_HEADING_BYTES: usize = 8 + 256 * 4;

/// Writes what [`Pack`](crate::pack::Pack) reads. `objects` is the repository's folder of objects.
///
/// The `bases` go into the pack too, so that the deltas against them can stay deltas.
pub fn export(
    git: &Git<'_>,
    objects: &str,
    blobs: &[String],
    bases: &[String],
    out: &mut dyn Write,
) -> Result<(), Error> {
    // Git builds a pack inside its folder of objects, so it gets one that borrows from the real
    // one.
    let scratch = tempfile::tempdir()?;
    let folder = scratch.path();
    fs::create_dir(folder.join("info"))?;
    fs::create_dir(folder.join("pack"))?;
    let real = git.folder.join(objects);
    fs::write(folder.join("info/alternates"), real.as_os_str().as_bytes())?;

    let mut command = git.command(&["-c", "core.fsync=none"]);
    command.env("GIT_OBJECT_DIRECTORY", folder);
    command.args(["-c", "pack.packSizeLimit=0"]);
    command.args(["-c", "pack.writeReverseIndex=false"]);
    // It keeps the deltas that it has, and spends no time on new ones or on compressing.
    command.args(["pack-objects", "-q", "--window=0", "--compression=0"]);
    command.args(["--delta-base-offset", "--index-version=2"]);
    command.arg(folder.join("out"));
    let input = [blobs, bases].concat().join("\n") + "\n";
    let name = git.run(command, input.as_bytes(), |out| {
        Ok(io::read_to_string(out)?)
    })?;

    let path = |extension| folder.join(format!("out-{}.{extension}", name.trim_end()));
    let index = fs::read(path("idx"))?;
    let offsets: Option<Vec<_>> = blobs.iter().map(|blob| offset(&index, blob)).collect();
    let offsets = offsets.ok_or_else(|| Error::Failed("git left a file out of a pack".into()))?;
    out.write_all(offsets.as_flattened())?;
    io::copy(&mut File::open(path("pack"))?, out)?;
    Ok(())
}

/// Looks up where a blob is in the pack. After its heading, an index has the sorted ids, then four
/// bytes of checksum for each, and then four bytes of offset for each.
fn offset(index: &[u8], blob: &str) -> Option<[u8; 4]> {
    let id = hex::decode(blob).ok()?;
    let (heading, lists) = index.split_at_checked(INDEX_HEADING_BYTES)?;
    let (counts, _) = heading[8..].as_chunks();
    // How many ids start with this byte or a lower one.
    let up_to = |byte: u8| u32::from_be_bytes(counts[usize::from(byte)]) as usize;
    let first_byte = *id.first()?;
    let start = first_byte.checked_sub(1).map_or(0, up_to);
    let is_at = |place: &usize| {
        lists
            .get(place * id.len()..)
            .is_some_and(|rest| rest.starts_with(&id))
    };
    let place = (start..up_to(first_byte)).find(is_at)?;
    let offsets_start = up_to(u8::MAX) * (id.len() + 4);
    lists
        .get(offsets_start + place * 4..)?
        .first_chunk()
        .copied()
}
