//! Finds out which server to connect to, and how, by the rules of libpq, PostgreSQL's own client library.
//!
//! No message here quotes the URL or a value in it, because a typing mistake can put a password anywhere.

mod certificate_chain;
mod certificate_names;
mod environment;
mod options;
mod password_file;
mod service_file;
mod target;
#[cfg(test)]
mod tests;
mod tls;
mod url;
mod verifier;

pub use environment::Environment;
pub use target::{Host, Target};
