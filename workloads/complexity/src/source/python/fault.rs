//! How the lexer and the parser fail.

/// Levels of brackets, blocks and f-strings. Python's own limits are 200, 100 and 150.
pub const MAX_DEPTH: u32 = 320;

/// Where a file stops being Python, as a byte offset.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    Syntax(u32),
    TooDeep(u32),
}

/// The result of reading one part of the grammar.
pub type Step<T = ()> = Result<T, Fault>;
