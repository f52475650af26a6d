//! A typed client for Paceline's HTTPS API, which follows the leader among several schedulers.

mod client;
mod download;
mod endpoint;
mod error;
mod jobs;
mod lines;
mod patience;
mod reply;
mod resolver;
mod transfer;
mod urls;
mod workers;

pub use client::Client;
pub use download::Download;
pub use error::{Error, Result};
pub use lines::Lines;
pub use reqwest::{Method, RequestBuilder, Response, Url};
pub use resolver::SystemResolver;
pub use transfer::{
    BucketAccess, FileDownload, LocalFile, Meter, StdoutDownload, TransferLimits, Transfers,
};
pub use urls::{base_url, escape, is_loopback};
