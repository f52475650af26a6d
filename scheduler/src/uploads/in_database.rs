//! Writes a large upload into the database, for PostgreSQL without a blob store. A standby then has it too.

use std::{
    mem,
    time::{Duration, Instant},
};

use paceline_protocol::UserName;

use crate::{
    budget::{Reservation, Share},
    refusal::Result,
    state::{Commit, Term},
    store::{records, uploads},
};

/// The content is stored in records of about this size.
const PART_BYTES: usize = 1 << 20;
/// A part that has been gathering for this long is stored as it is, so that a slow sender holds little memory.
const PART_TIME: Duration = Duration::from_secs(5);
/// A byte takes room in the growing part, and then in the database driver's buffers.
const COPIES: u64 = 3;
/// An upload has much to lose by a refusal, and holds no memory while it waits.
const WAIT_FOR_MEMORY: Duration = Duration::from_secs(120);

/// The records of an upload that is arriving. Dropping it before it has finished deletes them.
pub struct RecordWriter<'a> {
    term: &'a Term,
    serial: u64,
    /// How much has been added to batches.
    stored_bytes: u64,
    /// What has arrived since.
    part: Vec<u8>,
    part_began: Instant,
    part_memory: Reservation,
    /// The commit of the last part that was stored.
    in_flight: Commit,
    /// The part of the memory budget that parts are charged to.
    share: Share,
    is_handed_over: bool,
}

impl<'a> RecordWriter<'a> {
    pub fn begin(term: &'a Term, owner: &UserName, share: Share) -> Result<Self> {
        let begun = term.change(|state, _| {
            let serial = state.next_serial();
            state.batch.write([uploads::begin(serial, owner)]);
            Ok(serial)
        })?;
        Ok(Self {
            term,
            serial: begun.value,
            stored_bytes: 0,
            part: Vec::new(),
            part_began: Instant::now(),
            part_memory: share.empty_reservation(),
            in_flight: Commit::default(),
            share,
            is_handed_over: false,
        })
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        let cost = |part: &[u8]| COPIES * (part.len() + bytes.len()) as u64;
        if !self.part_memory.try_grow_to(cost(&self.part)) {
            // Uploads that kept their parts while they waited could all be waiting for each other.
            self.store_part().await?;
            self.part_memory
                .grow_to(cost(&self.part), WAIT_FOR_MEMORY)
                .await?;
        }
        self.part.extend_from_slice(bytes);
        if self.part.len() >= PART_BYTES || self.part_began.elapsed() >= PART_TIME {
            self.store_part().await?;
        }
        Ok(())
    }

    /// One part is on its way to the disk while the next arrives, and no more.
    async fn store_part(&mut self) -> Result<()> {
        if self.part.is_empty() {
            return Ok(());
        }
        let start = self.stored_bytes;
        self.stored_bytes += self.part.len() as u64;
        let record = records::put_content(self.serial, start, mem::take(&mut self.part));

        mem::take(&mut self.in_flight).wait_until_durable().await?;
        let stored = self.term.change(|state, _| {
            state.batch.write([record]);
            Ok(())
        })?;
        self.in_flight = stored.commit.clone();
        self.part_began = Instant::now();
        let memory = mem::replace(&mut self.part_memory, self.share.empty_reservation());
        tokio::spawn(async move {
            let _ = stored.commit.wait_until_durable().await;
            drop(memory);
        });
        Ok(())
    }

    /// Stores the last part, and gives the serial of the unfinished upload that has the records.
    pub async fn finish(mut self) -> Result<u64> {
        self.store_part().await?;
        self.is_handed_over = true;
        Ok(self.serial)
    }
}

impl Drop for RecordWriter<'_> {
    fn drop(&mut self) {
        if !self.is_handed_over && !std::thread::panicking() {
            discard_records(self.term, self.serial);
        }
    }
}

/// Deletes an unfinished upload. If the term is over, it expires after a day instead.
pub fn discard_records(term: &Term, serial: u64) {
    let _ = term.change(|state, _| {
        state.batch.write(uploads::delete(serial, None));
        Ok(())
    });
    term.wakeups.trash_filled.notify_one();
}
