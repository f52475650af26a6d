//! Uploads that go straight to the bucket, by presigned URLs. Everything here blocks.

use std::collections::BTreeMap;

use paceline_protocol::{BucketPart, OfferedFile, UploadState};

use super::{
    register::{Place, keep_stored, register},
    sender::Sender,
};
use crate::{
    blobs::{Bucket, StoredPart},
    refusal::Result,
    state::Term,
    store::blobs::{self, BucketUpload},
};

/// Gives URLs for the first `most_parts` that the bucket lacks of a file. If it lacks none, the file becomes an upload.
pub fn advance(
    term: &Term,
    sender: &Sender,
    file: &OfferedFile,
    most_parts: usize,
) -> Result<UploadState> {
    let bucket = term.installation.blobs.bucket().expect("a bucket");
    let upload_id = sender.upload_id(&file.sha256);
    let name = format!("{}-{upload_id}", file.sha256);
    let _lock = term.installation.hash_locks.lock(&name);
    let mut parts = Vec::new();
    // Another request may have finished the same file while this one waited for the lock.
    if keep_stored(term, sender, &[&file.sha256])?[0].is_none() {
        let mut upload = term.store.bucket_upload(&name)?.unwrap_or(BucketUpload {
            blob_name: name.clone(),
            multipart_id: None,
        });
        parts = if file.bytes <= Bucket::part_bytes(file.bytes) {
            missing_whole(bucket, &name, file)?
        } else {
            missing_parts(bucket, &mut upload, file)?
        };
        if parts.is_empty() {
            let allowance = sender.allowance(term, file.bytes)?;
            let place = Place::Blob(name);
            register(term, sender, &file.sha256, file.bytes, place, allowance)?;
        } else {
            note_offer(term, sender, &upload)?;
        }
    }
    let missing_bytes: u64 = parts.iter().map(|part| part.bytes).sum();
    parts.truncate(most_parts);
    parts.shrink_to_fit();
    Ok(UploadState {
        upload_id,
        stored: parts.is_empty(),
        received_bytes: file.bytes - missing_bytes,
        parts,
    })
}

/// For a file that goes in one request. The bucket checks its hash.
fn missing_whole(bucket: &Bucket, name: &str, file: &OfferedFile) -> Result<Vec<BucketPart>> {
    if is_in_bucket(bucket, name, file)? {
        return Ok(Vec::new());
    }
    let (url, headers) = bucket.url_to_write(name, &file.sha256)?;
    Ok(vec![BucketPart {
        offset: 0,
        bytes: file.bytes,
        url,
        headers,
    }])
}

/// For a file that goes in several parts. They are joined once all have arrived.
fn missing_parts(
    bucket: &Bucket,
    upload: &mut BucketUpload,
    file: &OfferedFile,
) -> Result<Vec<BucketPart>> {
    let name = &upload.blob_name;
    let mut arrived = None;
    if let Some(id) = &upload.multipart_id {
        arrived = bucket.parts(name, id)?.map(|parts| (id.clone(), parts));
    }
    let (id, mut arrived) = match arrived {
        Some(arrived) => arrived,
        // The scheduler may have stopped between joining the parts and committing the row.
        None if is_in_bucket(bucket, name, file)? => return Ok(Vec::new()),
        None => (bucket.begin_parts(name)?, Vec::new()),
    };
    upload.multipart_id = Some(id.clone());

    let part_bytes = Bucket::part_bytes(file.bytes);
    let count = file.bytes.div_ceil(part_bytes);
    let size_of = |part: &StoredPart| (part.part_number, part.size);
    let sizes: BTreeMap<_, _> = arrived.iter().map(size_of).collect();
    let mut missing = Vec::new();
    for number in 1..=count {
        let offset = (number - 1) * part_bytes;
        let bytes = part_bytes.min(file.bytes - offset);
        if sizes.get(&number) != Some(&bytes) {
            missing.push(BucketPart {
                offset,
                bytes,
                url: bucket.url_to_write_part(name, &id, number)?,
                headers: BTreeMap::new(),
            });
        }
    }
    if missing.is_empty() {
        arrived.truncate(count as usize);
        bucket.join_parts(name, &id, arrived)?;
    }
    Ok(missing)
}

/// A blob that the sender has not just sent may be a damaged one, and so does not count.
fn is_in_bucket(bucket: &Bucket, name: &str, file: &OfferedFile) -> Result<bool> {
    Ok(file.sent && bucket.size(name)? == Some(file.bytes))
}

fn note_offer(term: &Term, sender: &Sender, upload: &BucketUpload) -> Result<()> {
    let noted = term.change(|state, _| {
        let change = blobs::put_bucket_upload(upload, sender.job());
        state.batch.write([change]);
        Ok(())
    })?;
    noted.block_until_durable()
}
