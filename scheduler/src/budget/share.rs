//! An amount of memory that requests take parts of, in the order in which they ask.

use std::{sync::Arc, time::Duration};

use paceline_protocol::Code;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::refusal::{Refusal, Result};

/// A permit of the semaphore stands for this many bytes.
const UNIT_BYTES: u64 = 1 << 10;

#[derive(Clone)]
pub struct Share {
    free: Arc<Semaphore>,
    units: u32,
    when_full: Code,
}

/// A part of a share, which goes back when this is dropped.
pub struct Reservation {
    share: Share,
    permit: Option<OwnedSemaphorePermit>,
}

impl Share {
    pub(super) fn new(bytes: u64, when_full: Code) -> Self {
        let units = u32::try_from(bytes / UNIT_BYTES).unwrap_or(u32::MAX);
        Self {
            free: Arc::new(Semaphore::new(units as usize)),
            units,
            when_full,
        }
    }

    pub fn empty_reservation(&self) -> Reservation {
        Reservation {
            share: self.clone(),
            permit: None,
        }
    }

    /// Waits at most `patience` for this many bytes, or for the whole share if that is less.
    pub async fn reserve(&self, bytes: u64, patience: Duration) -> Result<Reservation> {
        let mut reservation = self.empty_reservation();
        reservation.grow_to(bytes, patience).await?;
        Ok(reservation)
    }
}

impl Reservation {
    /// As [`Share::reserve`], for a reservation that may hold something already.
    pub async fn grow_to(&mut self, bytes: u64, patience: Duration) -> Result<()> {
        if self.try_grow_to(bytes) {
            return Ok(());
        }
        let acquire = self
            .share
            .free
            .clone()
            .acquire_many_owned(self.missing_units(bytes));
        let Ok(Ok(more)) = tokio::time::timeout(patience, acquire).await else {
            let detail = "other requests fill the scheduler's memory; send this one again";
            return Err(Refusal::new(self.share.when_full, detail));
        };
        self.add(more);
        Ok(())
    }

    /// Gives false, and changes nothing, if it would have to wait.
    pub fn try_grow_to(&mut self, bytes: u64) -> bool {
        let missing = self.missing_units(bytes);
        let Ok(more) = self.share.free.clone().try_acquire_many_owned(missing) else {
            return false;
        };
        self.add(more);
        true
    }

    pub fn bytes(&self) -> u64 {
        let units = self.permit.as_ref().map_or(0, |it| it.num_permits());
        units as u64 * UNIT_BYTES
    }

    fn missing_units(&self, bytes: u64) -> u32 {
        let wanted = bytes.div_ceil(UNIT_BYTES).min(self.share.units.into());
        wanted.saturating_sub(self.bytes() / UNIT_BYTES) as u32
    }

    fn add(&mut self, more: OwnedSemaphorePermit) {
        match &mut self.permit {
            Some(permit) => permit.merge(more),
            None => self.permit = Some(more),
        }
    }
}
