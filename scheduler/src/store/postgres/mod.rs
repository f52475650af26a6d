//! The shared database, PostgreSQL, which also decides which scheduler leads.

mod arrays;
mod connect;
mod errors;
mod libpq;
mod server;
mod session;
mod values;
mod writer;

pub use server::Postgres;
