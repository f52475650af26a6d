//! What the command line shows: tables, progress and results.

mod complexity;
mod directories;
mod failures;
mod format;
mod jobs;
pub mod needs;
mod progress;
mod result_fields;
mod results;
mod table;
mod text;
mod transfer;
pub mod units;
mod walk;
mod warnings;

pub use complexity::print_notes as complexity_notes;
pub use directories::{DirectoryRow, directories};
pub use failures::{FailureGroups, how_to_finish};
pub use format::Format;
pub use jobs::{job_status, job_table, pipeline_status, status_counts};
pub use progress::Progress;
pub use results::result;
pub use table::Table;
pub use text::{json, json_text, line, note, quoted, variant_name, verbatim, verbatim_note};
pub use transfer::{ReceivedBytes, SendingProgress};
pub use walk::note_errors as walk_errors;
pub use warnings::Warnings;
