//! Blobs as objects in an S3 bucket.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, Read},
    time::{Duration, SystemTime},
};

use bytes::{Buf, Bytes};
use futures_util::{StreamExt, stream::BoxStream};
use object_store::{
    ClientOptions, GetOptions, GetRange, ObjectStore, ObjectStoreExt, RetryConfig,
    aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey},
    client::{HttpClient, HttpConnector},
    multipart::{MultipartStore, PartId},
    path::Path,
    signer::{HeaderName, HeaderValue, Method, SignedUrlOptions, Signer},
};
use paceline_certs::Trust;
use paceline_protocol::{Base64, Sha256};
use serde::Deserialize;
use tokio::runtime::Handle;

use super::checked::damaged;

/// S3 takes no smaller part than 5 MiB, except for the last.
const SMALLEST_PART_BYTES: u64 = 8 << 20;
/// S3 lists this many parts in one reply.
const MOST_PARTS: u64 = 1000;
/// A transfer must begin within this time of its URL being signed.
const URL_LIFE: Duration = Duration::from_secs(3600);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const READ_TIMEOUT: Duration = Duration::from_secs(120);
/// S3 refuses content that does not have the hash in this header.
const CHECKSUM_HEADER: &str = "x-amz-checksum-sha256";
/// With none of these, the library would ask a cloud's metadata address for keys without being told to.
const SOURCES_OF_KEYS: [AmazonS3ConfigKey; 5] = [
    AmazonS3ConfigKey::AccessKeyId,
    AmazonS3ConfigKey::WebIdentityTokenFile,
    AmazonS3ConfigKey::ContainerCredentialsRelativeUri,
    AmazonS3ConfigKey::ContainerCredentialsFullUri,
    AmazonS3ConfigKey::MetadataEndpoint,
];

pub struct Bucket {
    s3: AmazonS3,
    /// For the one request that the library lacks.
    http: reqwest::Client,
    prefix: Path,
    runtime: Handle,
}

/// A part of an unfinished blob that the bucket has.
#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct StoredPart {
    /// The first is 1.
    pub part_number: u64,
    pub size: u64,
    e_tag: String,
}

#[derive(Deserialize)]
struct PartList {
    #[serde(default, rename = "Part")]
    parts: Vec<StoredPart>,
}

impl Bucket {
    /// Takes the endpoint and the keys from the usual `AWS_*` variables.
    pub fn open(bucket: &str, prefix: &str) -> io::Result<Self> {
        let builder = AmazonS3Builder::from_env();
        let is_set = |key| builder.get_config_value(key).is_some();
        if !SOURCES_OF_KEYS.iter().any(is_set) {
            return Err(io::Error::other(
                "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_METADATA_ENDPOINT to use this machine's role",
            ));
        }
        let tls = paceline_certs::client_config(Trust::System).map_err(io::Error::other)?;
        let http = reqwest::Client::builder()
            .dns_resolver(paceline_client::SystemResolver)
            .tls_backend_preconfigured(tls)
            .connect_timeout(CONNECT_TIMEOUT)
            .read_timeout(READ_TIMEOUT)
            .build()
            .map_err(io::Error::other)?;
        // Callers try again themselves, and should soon hear that the bucket is away.
        let retry = RetryConfig {
            max_retries: 2,
            ..RetryConfig::default()
        };
        let builder = builder
            .with_bucket_name(bucket)
            .with_allow_http(true)
            .with_retry(retry)
            .with_http_connector(SharedClient(http.clone()));
        Ok(Self {
            s3: builder.build().map_err(explain)?,
            http,
            prefix: Path::parse(prefix).map_err(io::Error::other)?,
            runtime: Handle::current(),
        })
    }

    /// The size of every part but the last, for a blob of this size.
    pub fn part_bytes(blob_bytes: u64) -> u64 {
        blob_bytes.div_ceil(MOST_PARTS).max(SMALLEST_PART_BYTES)
    }

    /// Fails unless the bucket can be reached, and the keys may list it.
    pub fn check_access(&self) -> io::Result<()> {
        let first = self
            .runtime
            .block_on(self.s3.list(Some(&self.prefix)).next());
        first.transpose().map(drop).map_err(explain)
    }

    /// Gives `None` if there is no such blob.
    pub fn size(&self, name: &str) -> io::Result<Option<u64>> {
        let found = self.unless_missing(self.s3.head(&self.path(name)))?;
        Ok(found.map(|object| object.size))
    }

    pub fn open_blob(&self, name: &str, offset: u64) -> io::Result<Option<impl Read + use<>>> {
        let options = GetOptions {
            range: (offset > 0).then_some(GetRange::Offset(offset)),
            ..GetOptions::default()
        };
        let found = self.unless_missing(self.s3.get_opts(&self.path(name), options));
        // S3 refuses a range that begins past an object's end.
        if found.is_err() && offset > 0 && self.size(name)?.is_some_and(|size| size <= offset) {
            return Err(damaged("its blob is too short"));
        }
        Ok(found?.map(|object| BlobReader {
            stream: object.into_stream(),
            unread: Bytes::new(),
            runtime: self.runtime.clone(),
        }))
    }

    pub fn put(&self, name: &str, mut file: File) -> io::Result<()> {
        let bytes = file.metadata()?.len();
        let part_bytes = Self::part_bytes(bytes);
        let path = self.path(name);
        let mut read_part = || {
            let mut part = Vec::with_capacity(part_bytes.min(bytes) as usize);
            file.by_ref().take(part_bytes).read_to_end(&mut part)?;
            io::Result::Ok(part.into())
        };
        if bytes <= part_bytes {
            return self.wait(self.s3.put(&path, read_part()?)).map(drop);
        }
        let id = self.begin_parts(name)?;
        let parts = (0..bytes.div_ceil(part_bytes) as usize)
            .map(|index| self.wait(self.s3.put_part(&path, &id, index, read_part()?)));
        let joined = parts
            .collect::<io::Result<_>>()
            .and_then(|parts| self.wait(self.s3.complete_multipart(&path, &id, parts)));
        if joined.is_err() {
            let _ = self.drop_parts(name, &id);
        }
        joined.map(drop)
    }

    pub fn remove(&self, name: &str) -> io::Result<()> {
        self.unless_missing(self.s3.delete(&self.path(name)))
            .map(drop)
    }

    /// Calls `each` with the name of every object under the prefix, and the time when it was written.
    pub fn list(&self, each: &mut dyn FnMut(&str, SystemTime) -> io::Result<()>) -> io::Result<()> {
        let mut objects = self.s3.list(Some(&self.prefix));
        while let Some(object) = self.runtime.block_on(objects.next()) {
            let object = object.map_err(explain)?;
            let name = object.location.filename().unwrap_or_default();
            each(name, object.last_modified.into())?;
        }
        Ok(())
    }

    pub fn url_to_read(&self, name: &str) -> io::Result<String> {
        self.sign(Method::GET, name, SignedUrlOptions::new())
    }

    /// The URL takes only content with this hash, and needs the headers that come with it.
    pub fn url_to_write(
        &self,
        name: &str,
        sha256: &Sha256,
    ) -> io::Result<(String, BTreeMap<String, String>)> {
        let checksum = Base64(sha256.to_bytes()).encode();
        let value = HeaderValue::from_str(&checksum).map_err(io::Error::other)?;
        let options = SignedUrlOptions::new()
            .with_signed_header(HeaderName::from_static(CHECKSUM_HEADER), value);
        let url = self.sign(Method::PUT, name, options)?;
        Ok((url, [(CHECKSUM_HEADER.into(), checksum)].into()))
    }

    /// Begins a blob that comes in several parts, and gives the id that those name.
    pub fn begin_parts(&self, name: &str) -> io::Result<String> {
        self.wait(self.s3.create_multipart(&self.path(name)))
    }

    pub fn url_to_write_part(&self, name: &str, id: &str, number: u64) -> io::Result<String> {
        let query = [("partNumber", number.to_string()), ("uploadId", id.into())];
        self.sign(Method::PUT, name, SignedUrlOptions::new().with_query(query))
    }

    /// The parts that have arrived, in order. Gives `None` if they have been joined or dropped.
    pub fn parts(&self, name: &str, id: &str) -> io::Result<Option<Vec<StoredPart>>> {
        let options = SignedUrlOptions::new().with_query([("uploadId", id)]);
        let url = self.sign(Method::GET, name, options)?;
        let list = self.runtime.block_on(async {
            let reply = self.http.get(url).send().await?;
            if reply.status() == reqwest::StatusCode::NOT_FOUND {
                return Ok(None);
            }
            reply.error_for_status()?.bytes().await.map(Some)
        });
        let Some(list) = list.map_err(|error| explain(error.without_url()))? else {
            return Ok(None);
        };
        let list: PartList = quick_xml::de::from_reader(&list[..]).map_err(explain)?;
        Ok(Some(list.parts))
    }

    /// Makes the blob from all its parts.
    pub fn join_parts(&self, name: &str, id: &String, parts: Vec<StoredPart>) -> io::Result<()> {
        let as_id = |part: StoredPart| PartId {
            content_id: part.e_tag,
        };
        let parts = parts.into_iter().map(as_id).collect();
        self.wait(self.s3.complete_multipart(&self.path(name), id, parts))
            .map(drop)
    }

    pub fn drop_parts(&self, name: &str, id: &String) -> io::Result<()> {
        self.unless_missing(self.s3.abort_multipart(&self.path(name), id))
            .map(drop)
    }

    fn sign(&self, method: Method, name: &str, options: SignedUrlOptions) -> io::Result<String> {
        let path = self.path(name);
        let url = self.wait(self.s3.signed_url_opts(method, &path, URL_LIFE, &options))?;
        Ok(url.into())
    }

    fn path(&self, name: &str) -> Path {
        self.prefix.clone().join(name)
    }

    fn wait<T>(&self, request: impl Future<Output = object_store::Result<T>>) -> io::Result<T> {
        self.runtime.block_on(request).map_err(explain)
    }

    fn unless_missing<T>(
        &self,
        request: impl Future<Output = object_store::Result<T>>,
    ) -> io::Result<Option<T>> {
        match self.runtime.block_on(request) {
            Ok(value) => Ok(Some(value)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(explain(error)),
        }
    }
}

fn explain(error: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("a request to the bucket failed: {error}"))
}

/// Makes the library use a client with Paceline's own TLS.
#[derive(Debug)]
struct SharedClient(reqwest::Client);

impl HttpConnector for SharedClient {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.0.clone()))
    }
}

struct BlobReader {
    stream: BoxStream<'static, object_store::Result<Bytes>>,
    unread: Bytes,
    runtime: Handle,
}

impl Read for BlobReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            let Some(bytes) = self.runtime.block_on(self.stream.next()) else {
                return Ok(0);
            };
            self.unread = bytes.map_err(explain)?;
        }
        let count = buffer.len().min(self.unread.len());
        self.unread.copy_to_slice(&mut buffer[..count]);
        Ok(count)
    }
}
