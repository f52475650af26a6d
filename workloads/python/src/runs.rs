//! Runs: frames that hold the results of many items, all numbers of one kind.
//!
//! A run's frame has [`RUN_BIT`] set in the index of its first item. Its payload is one byte for
//! the kind, and then each value as 8 little-endian bytes.

use std::io::{self, Write};

use crate::frames;

pub const RUN_BIT: u64 = 1 << 63;
pub const VALUE_BYTES: usize = 8;

// The opcodes of pickles that are needed here, as Python's `pickle` module names them.
const PROTO_5: [u8; 2] = [0x80, 5];
const BININT: u8 = b'J';
const LONG1: u8 = 0x8a;
const BINFLOAT: u8 = b'G';
const NEWTRUE: u8 = 0x88;
const NEWFALSE: u8 = 0x89;
const NONE: u8 = b'N';
const STOP: u8 = b'.';

/// The Python type of a run's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum NumberKind {
    Int = b'q',
    Float = b'd',
    Bool = b'?',
    None = b'N',
}

/// The results of the items from `first` on. There is at least one.
#[derive(Clone, Copy, Debug)]
pub struct Run<'a> {
    pub first: u64,
    pub kind: NumberKind,
    pub values: &'a [[u8; VALUE_BYTES]],
}

impl NumberKind {
    pub const ALL: [Self; 4] = [Self::Int, Self::Float, Self::Bool, Self::None];

    pub fn from_byte(byte: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|&kind| kind as u8 == byte)
    }

    fn push_pickle(self, value: [u8; VALUE_BYTES], pickle: &mut Vec<u8>) {
        pickle.extend(PROTO_5);
        let number = i64::from_le_bytes(value);
        match self {
            Self::Int => match i32::try_from(number) {
                Ok(small) => {
                    pickle.push(BININT);
                    pickle.extend(small.to_le_bytes());
                }
                Err(_) => {
                    pickle.extend([LONG1, VALUE_BYTES as u8]);
                    pickle.extend(value);
                }
            },
            Self::Float => {
                pickle.push(BINFLOAT);
                pickle.extend(number.to_be_bytes());
            }
            Self::Bool if number == 0 => pickle.push(NEWFALSE),
            Self::Bool => pickle.push(NEWTRUE),
            Self::None => pickle.push(NONE),
        }
        pickle.push(STOP);
    }
}

impl<'a> Run<'a> {
    /// Reads a frame whose index has [`RUN_BIT`]. Gives `None` if the payload is not that of a run.
    pub fn parse(index: u64, payload: &'a [u8]) -> Option<Self> {
        let (&kind, values) = payload.split_first()?;
        let (values, leftover) = values.as_chunks();
        if values.is_empty() || !leftover.is_empty() {
            return None;
        }
        Some(Self {
            first: index & !RUN_BIT,
            kind: NumberKind::from_byte(kind)?,
            values,
        })
    }

    /// A run of that item alone, if this run has it.
    pub fn only(self, index: u64) -> Option<Self> {
        let place = usize::try_from(index.checked_sub(self.first)?).ok()?;
        Some(Self {
            first: index,
            kind: self.kind,
            values: self.values.get(place..=place)?,
        })
    }

    pub fn push_frame(self, framed: &mut Vec<u8>) {
        let payload = [&[self.kind as u8], self.values.as_flattened()].concat();
        frames::push(framed, self.first | RUN_BIT, &payload);
    }

    /// Writes an ordinary frame for each of its items.
    pub fn write_pickles(self, out: &mut dyn Write) -> io::Result<()> {
        let mut framed = Vec::new();
        let mut pickle = Vec::new();
        for (index, &value) in (self.first..).zip(self.values) {
            pickle.clear();
            self.kind.push_pickle(value, &mut pickle);
            frames::push(&mut framed, index, &pickle);
        }
        out.write_all(&framed)
    }
}
