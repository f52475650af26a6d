//! A typed client for Paceline's HTTPS API, which follows the leader among several schedulers.

mod client;
mod download;
mod endpoint;
mod error;
mod jobs;
mod patience;
mod reply;
mod urls;
mod workers;

pub use client::Client;
pub use download::Download;
pub use error::{Error, Result};
pub use reqwest::{Method, RequestBuilder, Response, Url};
pub use urls::escape;
