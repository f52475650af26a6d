//! The reply that carries an upload. It holds a thread only while it reads, so slow readers delay nobody.

use std::{
    io::{self, Read},
    sync::Arc,
};

use axum::{
    body::{Body, Bytes},
    http::{HeaderMap, HeaderValue, header},
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use paceline_protocol::{
    BUCKET_URL_HEADER, Code, HashCheck, Invalid, SHA256_HEADER, UPLOAD_BYTES_HEADER, UploadId,
};
use serde::Deserialize;
use utoipa::IntoParams;

use super::{access::Access, streaming::NO_BUFFERING};
use crate::{
    caller::Caller,
    refusal::{Refusal, Result},
    state::{Term, UploadReader, upload_of_job},
    store::{jobs::JobRow, uploads::Upload},
};

const BLOCK_BYTES: u64 = 512 << 10;

#[derive(Clone, Copy, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct DownloadOptions {
    /// Leaves out this many bytes at the start.
    #[serde(default)]
    offset: u64,
    /// If the file is in a bucket, answers with a presigned URL in `Paceline-Bucket-Url`, and no content.
    #[serde(default)]
    direct: bool,
    #[serde(default)]
    #[param(inline)]
    check: HashCheck,
}

/// By what right an upload is read.
pub enum Right {
    /// This job or one of its parents keeps it.
    OfJob(Box<JobRow>),
    /// It is this user's.
    OfUser(Caller),
}

/// `on_damage` is called for damage that the reader has left to the scheduler to find, and so may not understand.
pub async fn reply(
    term: &Arc<Term>,
    access: Access,
    right: Right,
    id: UploadId,
    options: DownloadOptions,
    on_damage: impl Fn(&Term, &Refusal) + Send + Sync + 'static,
) -> Result<Response> {
    let report = {
        let term = term.clone();
        Arc::new(move |refusal: &Refusal| {
            if refusal.code() == Code::Damaged && options.check == HashCheck::During {
                on_damage(&term, refusal);
            }
        })
    };
    let right = Arc::new(right);
    if options.check == HashCheck::Before {
        check_hash(term, right.clone(), id.clone()).await?;
    }
    let opened = term.blocking(move |term| open(term, &right, &id, options));
    let (headers, start) = opened.await.inspect_err(&*report)?;
    let Some(Started { first, reader }) = start else {
        return Ok(headers.into_response());
    };
    let is_whole = (first.len() as u64) < BLOCK_BYTES;
    let rest = stream::try_unfold((!is_whole).then_some(reader), move |reader| {
        let report = report.clone();
        async move {
            let Some(reader) = reader else {
                return Ok(None);
            };
            let (block, reader) = next_block(reader).await.inspect_err(&*report)?;
            Ok::<_, Refusal>((!block.is_empty()).then_some((block, Some(reader))))
        }
    });
    let blocks = stream::iter([Ok(first)]).chain(rest);
    // A body that ends before its `Content-Length` is an error to its reader.
    let blocks = blocks.take_until(async move { access.ended().await });
    Ok((headers, [NO_BUFFERING], Body::from_stream(blocks)).into_response())
}

/// Reads all of an upload. It stops if the request is dropped.
async fn check_hash(term: &Arc<Term>, right: Arc<Right>, id: UploadId) -> Result<()> {
    let open = move |term: &Arc<Term>| Ok(UploadReader::checked(term, &find(term, &right, &id)?)?);
    let mut reader = term.blocking(open).await?;
    while reader.bytes_left() > 0 {
        (_, reader) = next_block(reader).await?;
    }
    Ok(())
}

/// It blocks.
fn find(term: &Term, right: &Right, id: &UploadId) -> Result<Upload> {
    let found = match right {
        Right::OfUser(caller) => caller.upload(&term.store, id)?,
        Right::OfJob(job) => match upload_of_job(&term.store, job, id) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            found => Some(found?),
        },
    };
    found.ok_or_else(|| Refusal::not_found("upload", id))
}

/// The first block is read before the reply begins, so that most failures get a proper status.
struct Started {
    first: Bytes,
    reader: UploadReader,
}

/// Gives no reader for a reply that sends the caller to the bucket. It blocks.
fn open(
    term: &Term,
    right: &Right,
    id: &UploadId,
    options: DownloadOptions,
) -> Result<(HeaderMap, Option<Started>)> {
    let upload = find(term, right, id)?;
    let Some(length) = upload.bytes.checked_sub(options.offset) else {
        return Err(Invalid::field("offset", "is past the end of the file").into());
    };
    let mut headers = headers_of(&upload)?;
    if options.direct
        && let Some(url) = bucket_url(term, &upload)?
    {
        headers.insert(
            BUCKET_URL_HEADER,
            url.try_into().map_err(Refusal::internal)?,
        );
        return Ok((headers, None));
    }
    headers.insert(header::CONTENT_LENGTH, length.into());
    let mut reader = match (options.check, options.offset) {
        (HashCheck::During, 0) => UploadReader::checked(term, &upload)?,
        (_, offset) => UploadReader::unchecked(term, &upload, offset)?,
    };
    let first = read_into(new_block(&reader), &mut reader)?;
    Ok((headers, Some(Started { first, reader })))
}

fn headers_of(upload: &Upload) -> Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    let content_type = HeaderValue::from_static("application/octet-stream");
    headers.insert(header::CONTENT_TYPE, content_type);
    headers.insert(UPLOAD_BYTES_HEADER, upload.bytes.into());
    if let Some(sha256) = &upload.sha256 {
        let value = sha256.as_str().try_into().map_err(Refusal::internal)?;
        headers.insert(SHA256_HEADER, value);
    }
    Ok(headers)
}

fn bucket_url(term: &Term, upload: &Upload) -> Result<Option<String>> {
    let blobs = &term.installation.blobs;
    let Some((bucket, name)) = blobs.bucket().zip(upload.blob_name.as_ref()) else {
        return Ok(None);
    };
    if blobs.size_on_disk(name)?.is_some() {
        return Ok(None);
    }
    Ok(Some(bucket.url_to_read(name)?))
}

/// A block is short only at the end.
async fn next_block(mut reader: UploadReader) -> Result<(Bytes, UploadReader)> {
    // The allocator keeps memory for each thread that has used it, and the blocking threads are many.
    let block = new_block(&reader);
    paceline_background::run_blocking(move || Ok((read_into(block, &mut reader)?, reader))).await
}

fn new_block(reader: &UploadReader) -> Vec<u8> {
    vec![0; BLOCK_BYTES.min(reader.bytes_left()) as usize]
}

fn read_into(mut block: Vec<u8>, reader: &mut UploadReader) -> io::Result<Bytes> {
    reader.read_exact(&mut block)?;
    Ok(block.into())
}
