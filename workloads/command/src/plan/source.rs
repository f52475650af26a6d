//! Where a command job's items come from, and how they are stored and read back.

use std::{collections::HashSet, ops::Range};

use paceline_protocol::{JobId, Text};
use paceline_usercode::{
    failures::{self, FailedItem, ItemNames},
    pages::{self, CHUNK_ITEM_BYTES, PageWriter},
};
use paceline_workload::{Error, FinalFailure, Host, ItemReader, ItemSink};
use serde::{Deserialize, Serialize};

use super::executions;
use crate::{
    fields::{CommandLine, ItemsFile},
    item_list::{ItemList, ListError, NamedRows, check_item},
    notes::Notes,
    placeholder::{PathPart, Placeholder, braced_texts},
    product::Product,
    row,
    template::Over,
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
    /// The items are [rows](crate::row), and are worked out and not stored.
    Product(Product),
    /// The items are the [rows](crate::row) of a CSV. The names are known once the job is prepared.
    Table {
        file: ItemsFile,
        names: Vec<String>,
    },
}

impl Source {
    pub fn over(&self) -> Over {
        match self {
            Self::None => Over::Nothing,
            Self::Range { .. } => Over::Numbers,
            _ => Over::Texts,
        }
    }

    /// The names of the items' values. Plain items have none.
    pub fn names(&self) -> &[String] {
        match self {
            Self::Product(product) => &product.names,
            Self::Table { names, .. } => names,
            _ => &[],
        }
    }

    /// Stores the items of a file or of another job, and counts them.
    pub fn prepare(
        &mut self,
        command: &CommandLine,
        warnings: &mut Notes,
        host: &dyn Host,
    ) -> Result<u64, Error> {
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
            Self::Table { file, names } => {
                let explain = |error| explain_list(error, "items_file");
                let upload = host.upload(&file.upload_id)?;
                let mut rows = NamedRows::new(upload, &possible_names(command)).map_err(explain)?;
                while let Some(row) = rows.next_row().map_err(explain)? {
                    writer.push(&row);
                    writer.spill(host)?;
                }
                *names = rows.names();
                for warning in rows.warnings() {
                    warnings.add(&warning);
                }
            }
            Self::None | Self::Range { .. } | Self::List | Self::Product(_) => {
                return Err(pages::nothing_to_prepare());
            }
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
            Self::Product(product) => {
                let mut rows = Vec::new();
                let mut bytes = 0;
                for index in items {
                    let row = product.row(index);
                    bytes += row.len() + size_of::<u32>();
                    rows.push(Text(row));
                    if bytes >= CHUNK_ITEM_BYTES {
                        break;
                    }
                }
                Ok(ChunkItems::List(rows))
            }
            Self::List | Self::File(_) | Self::Job(_) | Self::Table { .. } => {
                let stored = pages::read(host, items, CHUNK_ITEM_BYTES)?;
                Ok(ChunkItems::List(stored.into_iter().map(Text).collect()))
            }
        }
    }
}

/// What the command has between braces, and so may mean as the name of a column. A path's suffix is taken off, and
/// the text is given with it too.
pub fn possible_names(command: &CommandLine) -> Vec<&str> {
    let braced = command.texts().iter().flat_map(|text| braced_texts(text));
    let is_plain_item =
        |inside: &&str| matches!(Placeholder::read(inside, &[]), Some(Placeholder::Item(_)));
    let readings = braced
        .filter(|inside| !is_plain_item(inside))
        .flat_map(PathPart::readings);
    let mut seen = HashSet::new();
    readings
        .map(|(name, _)| name)
        .filter(|name| seen.insert(*name))
        .collect()
}

impl ItemNames for Source {
    fn name_of(&self, failed: &FailedItem, host: &dyn Host) -> Result<Option<Text>, Error> {
        let items = self.read(failed.index..failed.index + 1, host)?;
        Ok(items.get(0).map(|item| Text(row::text(self.names(), item))))
    }
}

impl ItemReader for Source {
    fn texts(&self, items: Range<u64>, host: &dyn Host) -> Result<Vec<Option<Text>>, Error> {
        let count = items.end - items.start;
        Ok(match self.read(items, host)? {
            ChunkItems::List(texts) => {
                let shown = |Text(item)| Some(Text(row::text(self.names(), item)));
                texts.into_iter().map(shown).collect()
            }
            unlisted => (0..count)
                .map(|offset| unlisted.get(offset).map(Text))
                .collect(),
        })
    }

    fn final_failure(&self, index: u64, host: &dyn Host) -> Result<Option<FinalFailure>, Error> {
        failures::final_failure(index, host)
    }

    fn exit_codes(&self, items: Range<u64>, host: &dyn Host) -> Result<Vec<i32>, Error> {
        executions::exit_codes(items, host)
    }
}

/// Passes each item of a list to `each`. The error for a malformed list begins with `list_name`.
pub fn for_each_item(
    list: Result<ItemList<'_>, ListError>,
    list_name: &str,
    each: &mut ItemSink<'_>,
) -> Result<(), Error> {
    let explain = |error| explain_list(error, list_name);
    let mut list = list.map_err(explain)?;
    while let Some(item) = list.next_item().map_err(explain)? {
        each(item)?;
    }
    Ok(())
}

fn explain_list(error: ListError, list_name: &str) -> Error {
    match error {
        ListError::Malformed(cause) => Error::Failed(format!("{list_name}: {cause}")),
        ListError::Io(error) => Error::Io(error),
    }
}
