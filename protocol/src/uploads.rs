//! Files on their way to the scheduler or its bucket, and back.
//!
//! A sender first offers its files by their hashes. The reply says which of them are stored already,
//! and where to send the rest. After a break, the same offer says where to go on.

use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::ids::{JobId, UploadId};

/// An upload of up to this size is kept in the database, since a blob would cost more than it saves.
pub const SMALL_UPLOAD_BYTES: u64 = 16 << 10;
/// The most files in one offer.
pub const MAX_OFFERED_FILES: usize = 1000;

/// The reply's header for the size of a whole upload.
pub const UPLOAD_BYTES_HEADER: &str = "paceline-upload-bytes";
/// The reply's header for an upload's hash. Uploads from before format 5 may have none.
pub const SHA256_HEADER: &str = "paceline-sha256";
/// A reply with this header has no content. The header holds a presigned URL to read it from.
pub const BUCKET_URL_HEADER: &str = "paceline-bucket-url";

/// A SHA-256 hash, as `sha256sum` prints it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(pattern = "^[0-9a-fA-F]{64}$")]
pub struct Sha256(String);

impl Sha256 {
    pub const DIGITS: usize = 64;

    /// # Panics
    /// Unless the hash has 32 bytes.
    pub fn from_bytes(hash: &[u8]) -> Self {
        assert_eq!(2 * hash.len(), Self::DIGITS);
        Self(hex::encode(hash))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        hex::decode(&self.0).expect("hexadecimal digits")
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Sha256 {
    type Error = String;
    fn try_from(text: String) -> Result<Self, String> {
        if text.len() == Self::DIGITS && text.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Ok(Self(text.to_ascii_lowercase()));
        }
        let shown: String = text.chars().take(2 * Self::DIGITS).collect();
        Err(format!(
            "{shown:?} is not a SHA-256 hash; give its 64 hexadecimal digits"
        ))
    }
}

impl fmt::Display for Sha256 {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// Asks which of some files have to be sent, and where.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UploadOffer {
    /// At most 1000.
    pub files: Vec<OfferedFile>,
    /// The job that will name the files, if it exists already. They are then deleted with it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub job_id: Option<JobId>,
    /// Keeps the files for a day, even if the jobs that name them are deleted sooner.
    #[serde(default)]
    pub keep: bool,
    /// Asks for presigned URLs, if the scheduler has a bucket.
    #[serde(default)]
    pub direct: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OfferedFile {
    pub sha256: Sha256,
    pub bytes: u64,
    /// Says that all its `parts` have been sent, so that the scheduler looks for it in the bucket.
    #[serde(default)]
    pub sent: bool,
}

/// The reply to an offer.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct UploadStates {
    /// In the order of the offer.
    pub files: Vec<UploadState>,
}

/// How far one upload has come.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct UploadState {
    /// A job may name it once it is `stored`.
    pub upload_id: UploadId,
    pub stored: bool,
    /// How much has arrived. Unless there are `parts`, send the rest from this offset.
    pub received_bytes: u64,
    /// What is still to be sent to the bucket.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<BucketPart>,
}

/// A range of a file, to `PUT` to a presigned URL with these headers.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct BucketPart {
    pub offset: u64,
    pub bytes: u64,
    pub url: String,
    pub headers: BTreeMap<String, String>,
}

/// Who checks the hash of an upload that is read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum HashCheck {
    /// The scheduler, as it sends from offset 0. It breaks off a reply that is damaged.
    #[default]
    During,
    /// The scheduler, before it sends anything. It refuses an upload that is damaged.
    Before,
    /// The reader.
    Reader,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_hash_is_64_digits_in_either_case_and_nothing_else() {
        let hash = Sha256::try_from("Ab".repeat(32)).unwrap();
        assert_eq!(hash, Sha256::from_bytes(&[0xab; 32]));
        for text in ["", "ab", &"g".repeat(64), &"../".repeat(22)[..64]] {
            assert!(Sha256::try_from(text.to_owned()).is_err(), "{text}");
        }
    }
}
