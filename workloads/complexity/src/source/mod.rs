//! Scoring one source file.

mod block;
mod braces;
mod decode;
mod javascript;
mod language;
mod lines;
mod origin;
mod python;
mod salvage;
mod scorer;
mod sections;

pub use block::{ANONYMOUS, Block, Gap, Unreadable, rank};
pub use language::{Grammar, Language};
pub use origin::Origin;
pub use scorer::{Reading, Scorer};
