//! Amounts of a worker's capacity: cores, memory and GPUs.

use std::{
    fmt,
    ops::{Add, AddAssign, SubAssign},
};

use serde::{Deserialize, Serialize};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{RefOr, Schema},
};

use crate::{size::Size, values::deserialize_count};

/// The most GPUs that one worker may have.
pub const MAX_GPUS: u32 = 64;
/// The most memory that a worker may have, and an item may ask for. Sums of it cannot overflow.
pub const MAX_MEMORY_BYTES: u64 = 1 << 48;
/// A smaller amount of memory has surely lost its unit.
pub const MIN_MEMORY_BYTES: u64 = 1 << 20;

/// An amount of a worker's capacity: all that it has, or what one chunk holds of it.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    ToSchema,
)]
pub struct Resources {
    /// These count against the worker's slots.
    #[serde(deserialize_with = "deserialize_count")]
    pub cpus: u32,
    /// In bytes.
    #[serde(
        default,
        skip_serializing_if = "is_zero",
        deserialize_with = "deserialize_count"
    )]
    pub memory: u64,
    #[serde(default, skip_serializing_if = "is_zero")]
    pub gpus: Gpus,
}

/// A number of GPUs, which may be a fraction.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(try_from = "f64", into = "f64")]
pub struct Gpus {
    /// Whole thousandths make sums exact.
    pub thousandths: u32,
}

fn is_zero<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Refuses an amount of memory that nobody can have meant.
pub fn check_memory(memory: Size) -> Result<u64, String> {
    match memory.0 {
        ..MIN_MEMORY_BYTES => Err(format!(
            "{} bytes is too little; add a unit, as in 700MiB or 4G",
            memory.0
        )),
        MIN_MEMORY_BYTES..=MAX_MEMORY_BYTES => Ok(memory.0),
        _ => Err(format!("{memory} is more than any machine has")),
    }
}

impl Gpus {
    pub const NONE: Self = Self::whole(0);
    pub const ONE: Self = Self::whole(1);

    pub const fn whole(count: u32) -> Self {
        Self {
            thousandths: count * 1000,
        }
    }

    /// How many devices it is spread over.
    pub fn devices(self) -> u32 {
        self.thousandths.div_ceil(Self::ONE.thousandths)
    }

    /// What it takes of each of those devices.
    pub fn per_device(self) -> Self {
        self.min(Self::ONE)
    }
}

impl PartialSchema for Gpus {
    fn schema() -> RefOr<Schema> {
        f64::schema()
    }
}

impl ToSchema for Gpus {}

impl TryFrom<f64> for Gpus {
    type Error = String;
    fn try_from(count: f64) -> Result<Self, String> {
        let is_fraction = (0.001..1.0).contains(&count);
        let is_whole = count.fract() == 0.0 && (0.0..=f64::from(MAX_GPUS)).contains(&count);
        if !is_fraction && !is_whole {
            return Err(format!(
                "must be a whole number from 0 to {MAX_GPUS}, or a fraction of one GPU from 0.001, not {count}"
            ));
        }
        // Rounding down lets three thirds share a device. The tiny addition keeps 0.29 from becoming 0.289.
        let thousandths = (count * 1000.0 + 1e-6) as u32;
        Ok(Self { thousandths })
    }
}

impl From<Gpus> for f64 {
    fn from(gpus: Gpus) -> Self {
        f64::from(gpus.thousandths) / 1000.0
    }
}

impl Resources {
    pub const NONE: Self = Self::slots(0);
    pub const ONE_SLOT: Self = Self::slots(1);

    pub const fn slots(cpus: u32) -> Self {
        Self {
            cpus,
            memory: 0,
            gpus: Gpus::NONE,
        }
    }

    /// Whether `room` has at least this much of everything.
    pub fn fits_in(self, room: Self) -> bool {
        self.cpus <= room.cpus && self.memory <= room.memory && self.gpus <= room.gpus
    }

    /// What is left once `used` is taken; never less than nothing.
    pub fn without(self, used: Self) -> Self {
        Self {
            cpus: self.cpus.saturating_sub(used.cpus),
            memory: self.memory.saturating_sub(used.memory),
            gpus: Gpus {
                thousandths: self.gpus.thousandths.saturating_sub(used.gpus.thousandths),
            },
        }
    }
}

impl Add for Resources {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            cpus: self.cpus + other.cpus,
            memory: self.memory + other.memory,
            gpus: Gpus {
                thousandths: self.gpus.thousandths + other.gpus.thousandths,
            },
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

/// Such as "2 cpus, 4 GiB of memory and 1 GPU". Memory and GPUs are left out if there are none.
impl fmt::Display for Resources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let plural = |is_many| if is_many { "s" } else { "" };
        write!(f, "{} cpu{}", self.cpus, plural(self.cpus != 1))?;
        let has_gpus = self.gpus != Gpus::NONE;
        if self.memory > 0 {
            let joint = if has_gpus { "," } else { " and" };
            write!(f, "{joint} {} of memory", Size(self.memory))?;
        }
        if has_gpus {
            let count = f64::from(self.gpus);
            write!(f, " and {count} GPU{}", plural(self.gpus > Gpus::ONE))?;
        }
        Ok(())
    }
}
