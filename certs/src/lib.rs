//! The private certificate authority, pinning and rustls set-up.

mod authority;
mod client;
mod error;
mod pem;
mod server;
mod tls;

pub use authority::Authority;
pub use client::{Trust, client_config, database_config};
pub use error::Error;
pub use server::{OwnCert, ServerCerts};
