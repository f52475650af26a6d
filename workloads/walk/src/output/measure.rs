//! What a workbook's charts measure, and in which unit.

use crate::report::{Report, Usage};

/// What the charts show.
#[derive(Clone, Copy)]
pub enum Measure {
    OnDisk,
    /// For a file system that reports no blocks.
    Size,
}

impl Measure {
    pub fn of(report: &Report) -> Self {
        match report.disk_bytes {
            0 => Self::Size,
            _ => Self::OnDisk,
        }
    }

    pub fn space(self, usage: Usage) -> u64 {
        match self {
            Self::OnDisk => usage.disk_bytes,
            Self::Size => usage.bytes,
        }
    }

    pub fn title(self, unit: SizeUnit) -> String {
        match self {
            Self::OnDisk => format!("{} on disk", unit.name),
            Self::Size => unit.name.into(),
        }
    }
}

/// One of KiB to PiB.
#[derive(Clone, Copy)]
pub struct SizeUnit {
    pub name: &'static str,
    bytes: f64,
}

impl SizeUnit {
    /// The largest unit that is no more than `bytes`, or else KiB.
    pub fn suiting(bytes: u64) -> Self {
        let power = (bytes.max(1).ilog2() / 10).clamp(1, 5);
        Self {
            name: ["KiB", "MiB", "GiB", "TiB", "PiB"][power as usize - 1],
            bytes: 1024f64.powi(power as i32),
        }
    }

    pub fn convert(self, bytes: u64) -> f64 {
        bytes as f64 / self.bytes
    }
}
