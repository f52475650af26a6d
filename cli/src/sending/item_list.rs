//! A list of items that is read on this machine, and not by the scheduler.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Cursor, Read},
    path::PathBuf,
    thread,
};

use paceline_client::Client;
use paceline_command::item_list::{self, Format};
use paceline_protocol::{ItemCount, JobId, Text};
use serde_json::json;
use tokio::sync::mpsc;

use super::tree::refuse;

/// A request takes no further item once it has this many, or this much.
const BATCH_ITEMS: usize = 10_000;
const BATCH_BYTES: usize = 1 << 20;
/// How much of a pipe is taken at a time.
const READ_BYTES: usize = 256 << 10;

/// The path `-` is standard input.
#[derive(Clone)]
pub struct ItemList {
    pub path: PathBuf,
    pub column: Option<String>,
    pub is_nul_separated: bool,
}

type ItemSink<'a> = dyn FnMut(Text) -> anyhow::Result<()> + 'a;

impl ItemList {
    /// Reads the list as the scheduler would. It blocks.
    pub fn read(&self) -> anyhow::Result<Vec<Text>> {
        let mut items = Vec::new();
        self.read_from(self.open()?, &mut |item| {
            items.push(item);
            Ok(())
        })?;
        Ok(items)
    }

    /// Adds the items to an open job as they are read. With the `offset` of the first, a request is safe to repeat.
    pub async fn add_to(
        &self,
        client: &Client,
        job: &JobId,
        mut offset: Option<usize>,
    ) -> anyhow::Result<ItemCount> {
        let (sender, mut receiver) = mpsc::channel(BATCH_ITEMS);
        let list = self.clone();
        // A read of standard input cannot be interrupted, so nothing waits for this thread.
        thread::spawn(move || {
            if let Err(error) =
                list.read_as_it_comes(&mut |item| Ok(sender.blocking_send(Ok(item))?))
            {
                let _ = sender.blocking_send(Err(error));
            }
        });
        loop {
            let items = next_batch(&mut receiver).await?;
            let count = client
                .add_items(job, &json!({"offset": offset, "items": items}))
                .await?;
            if items.is_empty() {
                return Ok(count);
            }
            offset = offset.map(|offset| offset + items.len());
        }
    }

    fn open(&self) -> anyhow::Result<Box<dyn Read>> {
        if self.path.as_os_str() == "-" {
            return Ok(Box::new(io::stdin()));
        }
        Ok(Box::new(
            File::open(&self.path).map_err(|error| refuse(&self.path, error))?,
        ))
    }

    /// The list's reader looks far ahead to tell the text's form, so it is given whole lines as they arrive.
    fn read_as_it_comes(&self, each: &mut ItemSink<'_>) -> anyhow::Result<()> {
        let explain = |error| refuse(&self.path, error);
        let mut input = BufReader::with_capacity(READ_BYTES, self.open()?);
        let start = input.fill_buf().map_err(explain)?;
        let may_be_utf16 = start.contains(&0) && !self.is_nul_separated;
        if self.column.is_some() || may_be_utf16 {
            return self.read_from(input, each);
        }
        let item_end = if self.is_nul_separated { 0 } else { b'\n' };
        loop {
            let mut lines = input.fill_buf().map_err(explain)?.to_vec();
            input.consume(lines.len());
            let Some(&last) = lines.last() else {
                return Ok(());
            };
            if last != item_end {
                // An item that is longer than this is refused below.
                let mut rest_of_item = input.by_ref().take(READ_BYTES as u64);
                rest_of_item
                    .read_until(item_end, &mut lines)
                    .map_err(explain)?;
            }
            self.read_from(Cursor::new(lines), each)?;
        }
    }

    fn read_from(&self, input: impl Read, each: &mut ItemSink<'_>) -> anyhow::Result<()> {
        let format = match &self.column {
            Some(column) => Format::Column(column),
            None if self.is_nul_separated => Format::NulSeparated,
            None => Format::Lines,
        };
        let explain = |error| refuse(&self.path, error);
        let mut list = item_list::ItemList::new(input, format).map_err(explain)?;
        while let Some(item) = list.next_item().map_err(explain)? {
            each(Text(item.into()))?;
        }
        Ok(())
    }
}

/// Waits for one item, and takes those that are ready behind it. It is empty once the list has ended.
async fn next_batch(
    receiver: &mut mpsc::Receiver<anyhow::Result<Text>>,
) -> anyhow::Result<Vec<Text>> {
    let mut items = Vec::new();
    let mut bytes = 0;
    let mut next = receiver.recv().await;
    while let Some(item) = next.transpose()? {
        bytes += item.0.len();
        items.push(item);
        if items.len() >= BATCH_ITEMS || bytes >= BATCH_BYTES {
            break;
        }
        next = receiver.try_recv().ok();
    }
    Ok(items)
}
