//! Where a python job's items come from, and how they are stored and read back.

use std::{
    io::{BufRead, BufReader, ErrorKind, Write},
    ops::Range,
};

use paceline_protocol::{Base64, Text, UploadId};
use paceline_usercode::{
    failures::{self, FailedItem, ItemNames},
    pages::{self, CHUNK_ITEM_BYTES, PageWriter},
};
use paceline_workload::{Error, FinalFailure, Host, ItemReader};
use serde::{Deserialize, Serialize};

use super::{blocks, fields::PythonRange};
use crate::{frames, wire::ChunkItems};

/// A larger pickle waits for the scheduler's memory.
const LARGE_PICKLE_BYTES: u64 = 1 << 20;
/// A pickle is in memory as it was read, in its page, and twice in the database driver's buffers.
const PICKLE_COPIES: u64 = 4;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// The job runs once.
    None,
    Range(PythonRange),
    /// The items are pickles in [`pages`]. They come from this upload, or else from the job's body.
    List(Option<UploadId>),
    /// The items are in [`blocks`].
    Blocks,
}

impl Source {
    pub fn runs_once(&self) -> bool {
        matches!(self, Self::None)
    }

    /// Stores the items of an upload, and counts them.
    pub fn prepare(&self, host: &dyn Host) -> Result<u64, Error> {
        let Self::List(Some(upload_id)) = self else {
            return Err(pages::nothing_to_prepare());
        };
        let upload = BufReader::new(host.upload(upload_id)?);
        let writer = frames_to_pages(upload, Some(host))?;
        Ok(writer.commit(host)?)
    }

    /// The items at these positions, or as many of the first as fit in a chunk's params.
    pub fn read(&self, items: Range<u64>, host: &dyn Host) -> Result<ChunkItems, Error> {
        match *self {
            Self::None => Ok(ChunkItems::None),
            Self::Range(PythonRange { start, step, .. }) => Ok(ChunkItems::Range { start, step }),
            Self::List(_) => read_list(items, host),
            Self::Blocks => blocks::of_chunk(items, host).map(ChunkItems::Blocks),
        }
    }
}

impl ItemNames for Source {
    /// Only an interpreter can show a pickled item, and one that has died has not done so.
    fn name_of(&self, failed: &FailedItem, _host: &dyn Host) -> Result<Option<Text>, Error> {
        let shown_by_interpreter = failed.detail["item"].as_str();
        let name = match (self, shown_by_interpreter) {
            (Self::None, _) => return Ok(None),
            (_, Some(shown)) => shown.into(),
            (Self::Range(range), None) => number_at(range, failed.index),
            (Self::List(_) | Self::Blocks, None) => format!("at index {}", failed.index),
        };
        Ok(Some(Text(name.into_bytes())))
    }
}

impl ItemReader for Source {
    /// The scheduler never unpickles anything, so only the numbers of a range have a text.
    fn texts(&self, items: Range<u64>, _host: &dyn Host) -> Result<Vec<Option<Text>>, Error> {
        let text = |index| match self {
            Self::Range(range) => Some(Text(number_at(range, index).into_bytes())),
            Self::None | Self::List(_) | Self::Blocks => None,
        };
        Ok(items.map(text).collect())
    }

    fn final_failure(&self, index: u64, host: &dyn Host) -> Result<Option<FinalFailure>, Error> {
        failures::final_failure(index, host)
    }
}

fn number_at(range: &PythonRange, index: u64) -> String {
    let offset = i128::from(range.step) * i128::from(index);
    (i128::from(range.start) + offset).to_string()
}

fn read_list(items: Range<u64>, host: &dyn Host) -> Result<ChunkItems, Error> {
    let pickles = pages::read(host, items.clone(), CHUNK_ITEM_BYTES)?;
    let mut framed = Vec::new();
    for (index, pickle) in items.zip(&pickles) {
        if pickle.len() > CHUNK_ITEM_BYTES {
            break;
        }
        frames::push(&mut framed, index, pickle);
    }
    if framed.is_empty() {
        return Ok(ChunkItems::Large);
    }
    Ok(ChunkItems::Frames(Base64(framed)))
}

/// Writes the frame of one stored item, whatever its size.
pub fn write_item(index: u64, host: &dyn Host, out: &mut dyn Write) -> Result<(), Error> {
    let mut framed = Vec::new();
    for pickle in pages::read(host, index..index.saturating_add(1), 0)? {
        frames::push(&mut framed, index, &pickle);
    }
    out.write_all(&framed)?;
    Ok(())
}

/// Packs the pickles of some frames into pages. With a host, full pages are committed on the way.
pub fn frames_to_pages(
    mut framed: impl BufRead,
    spill_to: Option<&dyn Host>,
) -> Result<PageWriter, Error> {
    let mut writer = PageWriter::default();
    loop {
        let mut _memory = None;
        let reserve = |length| {
            if let Some(host) = spill_to
                && length > LARGE_PICKLE_BYTES
            {
                _memory = Some(host.reserve_memory(PICKLE_COPIES * length)?);
            }
            Ok(())
        };
        let mut pickle = Vec::new();
        match frames::read_announcing(&mut framed, &mut pickle, reserve) {
            Ok(None) => return Ok(writer),
            Ok(Some(_)) => writer.push(&pickle),
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::InvalidData | ErrorKind::UnexpectedEof
                ) =>
            {
                let cause = format!("item {} cannot be read: {error}", writer.count());
                return Err(Error::Failed(cause));
            }
            Err(error) => return Err(error.into()),
        }
        if let Some(host) = spill_to {
            writer.spill(host)?;
        }
    }
}
