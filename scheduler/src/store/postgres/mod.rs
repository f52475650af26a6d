//! The shared database, PostgreSQL, which also decides which scheduler leads.

mod arrays;
mod server;
mod session;
mod url;
mod values;
mod writer;

pub use server::Postgres;
