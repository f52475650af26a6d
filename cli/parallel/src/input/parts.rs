//! `--pipe-part`: divides files into parts of whole records, and reads only around the cuts.

use std::{
    fs::File,
    io::{self, BufReader, Read, Seek, SeekFrom},
    path::Path,
    sync::Arc,
};

use anyhow::Context;

use super::{
    separators::{Opening, Separator},
    work::Work,
};
use crate::{
    backend::Input,
    options::{Block, Options, SourceValues},
};

const USUAL_PARTS_PER_SLOT: u64 = 10;

/// How much is read at first, to find a header or the end of a record.
const WINDOW_BYTES: u64 = 1 << 16;

struct SizedFile<'a> {
    path: &'a Path,
    file: Arc<File>,
    bytes: u64,
}

pub fn file_parts(options: &Options, slots: usize) -> anyhow::Result<Vec<Work>> {
    let mut files = Vec::new();
    for source in &options.input.sources {
        if let SourceValues::File(path) = &source.values {
            files.push(SizedFile::open(path)?);
        }
    }
    let all_bytes: u64 = files.iter().map(|file| file.bytes).sum();
    let usual = Block::PerSlot(USUAL_PARTS_PER_SLOT);
    let part_bytes = match options.pipe.block.unwrap_or(usual) {
        Block::Bytes(bytes) => bytes,
        Block::PerSlot(parts) => 1 + all_bytes / parts.saturating_mul(slots as u64),
    };
    let separator = Separator::new(options)?;
    let mut inputs = Vec::new();
    for file in files {
        let parts = file.parts(part_bytes, &separator, options);
        inputs.extend(parts.with_context(|| format!("cannot read {}", file.path.display()))?);
    }
    let work = inputs.into_iter().zip(1..).map(|(input, number)| Work {
        number,
        records: Vec::new(),
        input: Some(input),
    });
    Ok(work.collect())
}

impl<'a> SizedFile<'a> {
    fn open(path: &'a Path) -> anyhow::Result<Self> {
        let shown = path.display();
        let mut file = File::open(path).with_context(|| format!("cannot read {shown}"))?;
        // Unlike its metadata, seeking gives the size of a block device too.
        let bytes = file.seek(SeekFrom::End(0));
        let bytes =
            bytes.with_context(|| format!("--pipe-part cannot seek in {shown}, so use --pipe"))?;
        let file = Arc::new(file);
        Ok(Self { path, file, bytes })
    }

    fn parts(
        &self,
        part_bytes: u64,
        separator: &Separator,
        options: &Options,
    ) -> anyhow::Result<Vec<Input>> {
        let mut file = &*self.file;
        file.rewind()?;
        let opening = Opening::read(&mut BufReader::new(file), WINDOW_BYTES, options)?;
        let header = Arc::new(opening.header);
        let mut parts = Vec::new();
        let mut offset = opening.length;
        while offset < self.bytes {
            let end = self.next_record_end(offset.saturating_add(part_bytes), separator)?;
            parts.push(Input::FilePart {
                header: header.clone(),
                file: self.file.clone(),
                offset,
                bytes: end - offset,
            });
            offset = end;
        }
        Ok(parts)
    }

    fn next_record_end(&self, from: u64, separator: &Separator) -> io::Result<u64> {
        if from >= self.bytes {
            return Ok(self.bytes);
        }
        let mut file = &*self.file;
        file.seek(SeekFrom::Start(from))?;
        let mut window = Vec::new();
        loop {
            let more = WINDOW_BYTES.max(window.len() as u64);
            if file.take(more).read_to_end(&mut window)? == 0 {
                return Ok(self.bytes);
            }
            if let Some(found) = separator.find(&window, 0) {
                return Ok(self.bytes.min(from + found.end as u64));
            }
        }
    }
}
