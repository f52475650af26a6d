//! The result of a step of the walk.

use paceline_protocol::ChunkError;

/// `Err` fails the whole chunk. An entry that cannot be read does not: it is listed in the piece.
pub type Outcome<T = ()> = Result<T, Box<ChunkError>>;
