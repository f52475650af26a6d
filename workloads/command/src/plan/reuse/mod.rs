//! Takes over what an earlier job's items gave, for the items of a new job that have the same text.
//!
//! The earlier job's finished chunks are read in order. A chunk whose items all come again, side by side, is taken
//! as it is. Otherwise each execution's part is copied out of it.

mod chunk;
mod matching;
mod take_over;

pub use take_over::take_over;
