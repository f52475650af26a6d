//! Sends files to the scheduler and reads them back: each content once, checked by its hash, and resumed after a
//! break. Where the scheduler has a bucket, the bytes go straight there and come straight from there.

mod bucket;
mod file_download;
mod limits;
mod local_file;
mod meter;
mod stdout;
mod transfers;
mod upload;

pub use bucket::BucketAccess;
pub use file_download::FileDownload;
pub use limits::TransferLimits;
pub use local_file::LocalFile;
pub use meter::Meter;
pub use stdout::StdoutDownload;
pub use transfers::Transfers;
