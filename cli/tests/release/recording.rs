//! Reads recorded requests and replies.

use std::io::Read;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde::{Deserialize, Deserializer, de::Error};
use serde_json::Value;

use crate::support::recorded_text;

/// One request of a released program, and what the released scheduler answered.
///
/// A value that differs in each run is written as a placeholder, such as `<chunk_id 3>`.
#[derive(Clone, Deserialize)]
pub struct Exchange {
    /// The file and line that it was read from.
    #[serde(skip)]
    pub place: String,
    pub method: String,
    pub path: String,
    pub token: String,
    pub request_type: Option<String>,
    pub request: Body,
    pub status: u16,
    pub reply_type: Option<String>,
    pub reply: Body,
}

#[derive(Clone, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Body {
    Json(Value),
    Text(String),
    #[serde(rename = "zlib_base64", deserialize_with = "unpack")]
    Bytes(Vec<u8>),
}

/// The exchanges of one `.jsonl` file of the recording.
pub fn exchanges(name: &str) -> Vec<Exchange> {
    let mut exchanges = Vec::new();
    for (index, line) in recorded_text(name).lines().enumerate() {
        let mut exchange: Exchange = serde_json::from_str(line).unwrap();
        exchange.place = format!("{name}:{}", index + 1);
        exchanges.push(exchange);
    }
    assert!(!exchanges.is_empty(), "{name} is empty");
    exchanges
}

fn unpack<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<u8>, D::Error> {
    let text = String::deserialize(from)?;
    let packed = BASE64_STANDARD.decode(text).map_err(Error::custom)?;
    let mut bytes = Vec::new();
    flate2::read::ZlibDecoder::new(packed.as_slice())
        .read_to_end(&mut bytes)
        .map_err(Error::custom)?;
    Ok(bytes)
}
