//! The `--json` flag.

use std::io;

use serde::Serialize;

use super::text;

#[derive(Clone, Copy, clap::Args)]
pub struct Format {
    /// Print JSON, as the API gives it
    #[arg(long, global = true)]
    pub json: bool,
}

impl Format {
    /// Prints the value as JSON if that was asked for, and otherwise with `for_people`.
    pub fn print<T: Serialize + ?Sized>(
        self,
        value: &T,
        for_people: impl FnOnce(&T) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        if self.json {
            text::json(&value)?;
        } else {
            for_people(value)?;
        }
        Ok(())
    }
}
