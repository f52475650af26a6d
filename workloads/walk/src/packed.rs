//! Long lists, compressed once by the worker and stored by the scheduler as they came.

use std::{
    io::{self, Read, Write},
    mem,
};

use flate2::{Compression, read::ZlibDecoder, write::ZlibEncoder};
use paceline_protocol::{Base64, MAX_BODY_BYTES};
use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{self, DeserializeOwned},
    ser,
};

/// On the wire: base64 of zlib of a JSON array, or an empty string for an empty list.
pub struct Packed<T> {
    pub items: Vec<T>,
    /// The compressed form, if the list was read from the wire.
    received: Vec<u8>,
}

impl<T> Default for Packed<T> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            received: Vec::new(),
        }
    }
}

impl<T: Serialize> Packed<T> {
    /// Removes the items that are not wanted, also from what will be stored.
    pub fn retain(&mut self, is_wanted: impl FnMut(&T) -> bool) {
        let before = self.items.len();
        self.items.retain(is_wanted);
        if self.items.len() < before {
            self.received = pack(&self.items).expect("plain data");
        }
    }

    /// What to store, for [`unpack`] to read. An empty list has nothing to store.
    pub fn take_record(&mut self) -> Option<Vec<u8>> {
        if self.items.is_empty() {
            return None;
        }
        Some(mem::take(&mut self.received))
    }
}

/// Writes a list as JSON, and compresses it.
pub fn pack<T: Serialize>(items: &[T]) -> io::Result<Vec<u8>> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(&serde_json::to_vec(items)?)?;
    encoder.finish()
}

/// Reads what [`pack`] wrote. It inflates no more than a request's body may hold.
pub fn unpack<T: DeserializeOwned>(packed: &[u8]) -> io::Result<Vec<T>> {
    let mut json = Vec::new();
    ZlibDecoder::new(packed)
        .take(MAX_BODY_BYTES as u64)
        .read_to_end(&mut json)?;
    Ok(serde_json::from_slice(&json)?)
}

impl<T: Serialize> Serialize for Packed<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        if self.items.is_empty() {
            return Base64(Vec::new()).serialize(to);
        }
        let packed = pack(&self.items).map_err(ser::Error::custom)?;
        Base64(packed).serialize(to)
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Packed<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let Base64(received) = Base64::deserialize(from)?;
        if received.is_empty() {
            return Ok(Self::default());
        }
        let items = unpack(&received).map_err(de::Error::custom)?;
        Ok(Self { items, received })
    }
}
