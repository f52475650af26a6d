//! The cyclomatic complexity of the functions in JavaScript, Flow and TypeScript.
//!
//! The parser is swc's, which reads all three. Its code is generic and slow to compile, so it has
//! this crate to itself.

mod functions;
mod limited_lexer;
mod limits;
mod parse;

pub use functions::Function;
pub use limits::Fault;
pub use parse::{Dialect, functions};
