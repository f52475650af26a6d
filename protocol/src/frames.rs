//! A streamed reply in frames, which tell a true end from a break and let a reader resume.
//!
//! HTTP cannot be trusted with this: a proxy may turn a broken reply into one that ends well.

use std::{fmt, str::FromStr};

use bytes::{Buf, BufMut, Bytes, BytesMut};

use crate::problem::Problem;

/// A request asks for frames with this in `Accept`, and the reply then has it as its `Content-Type`.
pub const FRAMES_TYPE: &str = "application/vnd.paceline.frames";
/// The reply's header for the type of what the frames carry.
pub const CONTENT_TYPE_HEADER: &str = "paceline-content-type";
/// The request's header for the [`Position`] to go on from.
pub const RESUME_HEADER: &str = "paceline-resume";
/// In a reply, this header says that the job has ended. In a request, it says that the job must have.
pub const JOB_ENDED_HEADER: &str = "paceline-job-ended";

/// A frame starts with its kind in one byte, and the length of its payload in four.
const HEAD_BYTES: usize = 5;
/// The payload of a data frame starts with its position.
const POSITION_BYTES: usize = 12;
const MAX_PAYLOAD_BYTES: usize = 16 << 20;

const DATA: u8 = b'D';
const ALIVE: u8 = b'A';
const END: u8 = b'E';
const PROBLEM: u8 = b'P';

/// A place in a stream, with a check of all that comes before it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Position {
    pub bytes: u64,
    /// The CRC-32 of those bytes.
    pub checksum: u32,
}

#[derive(Clone, Debug)]
pub enum Frame {
    /// The next bytes, and the position after them.
    Data(Bytes, Position),
    /// Nothing is new, but the stream lives.
    Alive,
    /// The stream is complete.
    End,
    /// The stream is not complete, and cannot go on.
    Problem(Problem),
}

#[derive(Debug, thiserror::Error)]
#[error("the stream has a malformed frame")]
pub struct MalformedFrame;

impl Frame {
    pub fn encode(&self) -> Bytes {
        match self {
            Self::Data(bytes, position) => {
                let count = position.bytes.to_be_bytes();
                let checksum = position.checksum.to_be_bytes();
                encode(DATA, &[&count, &checksum, bytes])
            }
            Self::Alive => encode(ALIVE, &[]),
            Self::End => encode(END, &[]),
            Self::Problem(problem) => {
                let json = serde_json::to_vec(problem).expect("plain data");
                encode(PROBLEM, &[&json])
            }
        }
    }

    /// Takes the first frame out of `buffer`. Gives `None` until all of that frame has arrived.
    pub fn take_from(buffer: &mut BytesMut) -> Result<Option<Self>, MalformedFrame> {
        let Some(mut head) = buffer.get(..HEAD_BYTES) else {
            return Ok(None);
        };
        let kind = head.get_u8();
        let length = head.get_u32() as usize;
        if length > MAX_PAYLOAD_BYTES {
            return Err(MalformedFrame);
        }
        if buffer.len() < HEAD_BYTES + length {
            return Ok(None);
        }
        buffer.advance(HEAD_BYTES);
        let payload = buffer.split_to(length).freeze();
        Self::decode(kind, payload).map(Some)
    }

    fn decode(kind: u8, mut payload: Bytes) -> Result<Self, MalformedFrame> {
        match kind {
            DATA if payload.len() >= POSITION_BYTES => {
                let bytes = payload.get_u64();
                let checksum = payload.get_u32();
                Ok(Self::Data(payload, Position { bytes, checksum }))
            }
            ALIVE => Ok(Self::Alive),
            END => Ok(Self::End),
            PROBLEM => match serde_json::from_slice(&payload) {
                Ok(problem) => Ok(Self::Problem(problem)),
                Err(_) => Err(MalformedFrame),
            },
            _ => Err(MalformedFrame),
        }
    }
}

fn encode(kind: u8, payload: &[&[u8]]) -> Bytes {
    let length: usize = payload.iter().map(|part| part.len()).sum();
    let mut frame = BytesMut::with_capacity(HEAD_BYTES + length);
    frame.put_u8(kind);
    frame.put_u32(length as u32);
    for part in payload {
        frame.put_slice(part);
    }
    frame.freeze()
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.bytes, self.checksum)
    }
}

impl FromStr for Position {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "must be BYTES:CHECKSUM, as in the last data frame";
        let (bytes, checksum) = text.split_once(':').ok_or(ADVICE)?;
        Ok(Self {
            bytes: bytes.parse().map_err(|_| ADVICE)?,
            checksum: checksum.parse().map_err(|_| ADVICE)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::problem::Code;

    fn any_frame() -> impl Strategy<Value = Frame> {
        let data = (vec(any::<u8>(), 0..40), any::<u64>(), any::<u32>());
        prop_oneof![
            data.prop_map(|(data, bytes, checksum)| {
                Frame::Data(data.into(), Position { bytes, checksum })
            }),
            Just(Frame::Alive),
            Just(Frame::End),
            ".{0,20}".prop_map(|detail| Frame::Problem(Problem::new(Code::Conflict, detail))),
        ]
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        #[test]
        fn frames_come_back_however_the_stream_is_cut_up(
            frames in vec(any_frame(), 0..8),
            piece_bytes in 1..50_usize,
        ) {
            let stream: Vec<u8> = frames.iter().flat_map(Frame::encode).collect();
            let mut buffer = BytesMut::new();
            let mut read = Vec::new();
            for piece in stream.chunks(piece_bytes) {
                buffer.extend_from_slice(piece);
                while let Some(frame) = Frame::take_from(&mut buffer).unwrap() {
                    read.push(frame);
                }
            }
            prop_assert_eq!(format!("{read:?}"), format!("{frames:?}"));
        }

        #[test]
        fn a_damaged_frame_causes_no_panic(frame in any_frame(), place: usize, byte: u8) {
            let mut buffer = BytesMut::from(frame.encode());
            let place = place % buffer.len();
            buffer[place] = byte;
            while let Ok(Some(_)) = Frame::take_from(&mut buffer) {}
        }

        #[test]
        fn a_position_comes_back_from_its_text(bytes: u64, checksum: u32) {
            let position = Position { bytes, checksum };
            prop_assert_eq!(position.to_string().parse(), Ok(position));
        }
    }
}
