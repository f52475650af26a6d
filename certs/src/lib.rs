//! The private certificate authority, pinning and rustls set-up.

mod authority;
mod client;
mod error;
mod pem;
mod server;
mod tls;

pub use authority::Authority;
pub use client::{Trust, client_config};
pub use error::Error;
pub use pem::{certificates_as_pem, read_certificates, read_private_key};
pub use server::{OwnCert, PRIVATE_NAME, ServerCerts};
pub use tls::provider;
