//! Whether output is grouped by task, by line, or not at all.

use crate::options::Options;

/// How much output is kept together.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mode {
    /// All that a task prints.
    Grouped,
    Lines,
    Ungrouped,
}

impl Mode {
    pub fn of(options: &Options) -> Self {
        if options.has("results") {
            Self::Grouped
        } else if options.has("ungroup") {
            Self::Ungrouped
        } else if options.has("line-buffer") {
            Self::Lines
        } else {
            Self::Grouped
        }
    }
}
