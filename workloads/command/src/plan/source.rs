//! Where a command job's items come from, and how they are stored and read back.

use std::ops::Range;

use paceline_protocol::{JobId, Text};
use paceline_usercode::{
    failures::{self, FailedItem, ItemNames},
    pages::{self, CHUNK_ITEM_BYTES, PageWriter},
};
use paceline_workload::{Error, FinalFailure, Host, ItemReader, ItemSink};
use serde::{Deserialize, Serialize};

use crate::{
    fields::ItemsFile,
    item_list::{ItemList, ListError, check_item},
    wire::ChunkItems,
};

/// The items of a list, a file or another job are all stored in [`pages`].
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// The job runs once.
    None,
    Range {
        start: i64,
        end: i64,
    },
    /// The items came in the job's body.
    List,
    File(ItemsFile),
    Job(JobId),
}

impl Source {
    /// Stores the items of a file or of another job, and counts them.
    pub fn prepare(&self, host: &dyn Host) -> Result<u64, Error> {
        let mut writer = PageWriter::default();
        let mut store = |item: &[u8]| {
            let number = writer.count() + 1;
            check_item(item).map_err(|cause| Error::Failed(format!("item {number} {cause}")))?;
            writer.push(item);
            writer.spill(host)?;
            Ok(())
        };
        match self {
            Self::Job(parent) => host.items_of(parent, &mut store)?,
            Self::File(file) => {
                let format = file
                    .format()
                    .map_err(|fault| Error::Failed(fault.to_string()))?;
                let upload = host.upload(&file.upload_id)?;
                for_each_item(ItemList::new(upload, format), "items_file", &mut store)?;
            }
            Self::None | Self::Range { .. } | Self::List => return Err(pages::nothing_to_prepare()),
        }
        Ok(writer.commit(host)?)
    }

    /// The items at these positions, or as many of the first as fit in a chunk's params.
    pub fn read(&self, items: Range<u64>, host: &dyn Host) -> Result<ChunkItems, Error> {
        match self {
            Self::None => Ok(ChunkItems::None),
            Self::Range { start, .. } => {
                let first = start.saturating_add_unsigned(items.start);
                Ok(ChunkItems::From(first))
            }
            Self::List | Self::File(_) | Self::Job(_) => {
                let stored = pages::read(host, items, CHUNK_ITEM_BYTES)?;
                Ok(ChunkItems::List(stored.into_iter().map(Text).collect()))
            }
        }
    }
}

impl ItemNames for Source {
    fn name_of(&self, failed: &FailedItem, host: &dyn Host) -> Result<Option<Text>, Error> {
        let items = self.read(failed.index..failed.index + 1, host)?;
        Ok(items.get(0).map(Text))
    }
}

impl ItemReader for Source {
    fn texts(&self, items: Range<u64>, host: &dyn Host) -> Result<Vec<Option<Text>>, Error> {
        let count = items.end - items.start;
        Ok(match self.read(items, host)? {
            ChunkItems::List(texts) => texts.into_iter().map(Some).collect(),
            unlisted => (0..count)
                .map(|offset| unlisted.get(offset).map(Text))
                .collect(),
        })
    }

    fn final_failure(&self, index: u64, host: &dyn Host) -> Result<Option<FinalFailure>, Error> {
        failures::final_failure(index, host)
    }

    fn success_exit_code(&self) -> Option<i32> {
        Some(0)
    }
}

/// Passes each item of a list to `each`. The error for a malformed list begins with `list_name`.
pub fn for_each_item(
    list: Result<ItemList<'_>, ListError>,
    list_name: &str,
    each: &mut ItemSink<'_>,
) -> Result<(), Error> {
    let explain = |error| match error {
        ListError::Malformed(cause) => Error::Failed(format!("{list_name}: {cause}")),
        ListError::Io(error) => Error::Io(error),
    };
    let mut list = list.map_err(explain)?;
    while let Some(item) = list.next_item().map_err(explain)? {
        each(item)?;
    }
    Ok(())
}
