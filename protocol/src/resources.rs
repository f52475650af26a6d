//! Amounts of a worker's capacity.

use std::ops::{Add, AddAssign, SubAssign};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::values::deserialize_count;

/// An amount of a worker's capacity: all that it has, or what one chunk holds of it.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema,
)]
pub struct Resources {
    /// These count against the worker's slots.
    #[serde(deserialize_with = "deserialize_count")]
    pub cpus: u32,
}

impl Resources {
    pub const NONE: Self = Self { cpus: 0 };
    pub const ONE_SLOT: Self = Self { cpus: 1 };

    /// Whether `room` has at least this much of everything.
    pub fn fits_in(self, room: Self) -> bool {
        self.cpus <= room.cpus
    }

    /// What is left once `used` is taken; never less than nothing.
    pub fn without(self, used: Self) -> Self {
        Self {
            cpus: self.cpus.saturating_sub(used.cpus),
        }
    }
}

impl Default for Resources {
    fn default() -> Self {
        Self::NONE
    }
}

impl Add for Resources {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            cpus: self.cpus + other.cpus,
        }
    }
}

impl AddAssign for Resources {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Resources {
    fn sub_assign(&mut self, other: Self) {
        assert!(other.fits_in(*self), "more is given back than was taken");
        *self = self.without(other);
    }
}
