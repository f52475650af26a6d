//! The blob store: the contents of uploads, outside the database. Nearly every function here blocks.
//!
//! A blob is written and synced before the row that names it is committed, and removed only after that
//! row has been deleted. So a crash can leave a blob without a row, but never a row without a blob.
//!
//! A blob's name is its SHA-256 if the scheduler has seen its bytes, and any user's upload may then share it.
//! One that went straight to a bucket has its upload's id after the hash, since the scheduler has only
//! its sender's word for that.

mod arrivals;
mod bucket;
mod checked;
mod folder;
mod location;
mod locks;
mod staged;
mod store;

pub use arrivals::Arrivals;
pub use bucket::{Bucket, StoredPart};
pub use checked::{CheckedReader, damaged};
pub use location::BlobLocation;
pub use locks::HashLocks;
pub use staged::StagedFile;
pub use store::{BlobStore, Destination};
