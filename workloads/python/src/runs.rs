//! Runs: frames that hold the results of many items, all of one simple type.
//!
//! A run's frame has [`RUN_BIT`] set in the index of its first item. Its payload is one byte for
//! the kind, and then the values. A number is 8 little-endian bytes. A text is its UTF-8, and then
//! [`TEXT_END`].

use std::iter;

pub const RUN_BIT: u64 = 1 << 63;
pub const NUMBER_BYTES: usize = 8;
/// UTF-8 never has this byte.
pub const TEXT_END: u8 = 0xff;

// The opcodes of pickles that are needed here, as Python's `pickle` module names them.
const PROTO_5: [u8; 2] = [0x80, 5];
const BININT: u8 = b'J';
const LONG1: u8 = 0x8a;
const BINFLOAT: u8 = b'G';
const BINUNICODE: u8 = b'X';
const NEWTRUE: u8 = 0x88;
const NEWFALSE: u8 = 0x89;
const NONE: u8 = b'N';
const STOP: u8 = b'.';

/// The Python type of a run's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum RunKind {
    Int = b'q',
    Float = b'd',
    Bool = b'?',
    None = b'N',
    Text = b's',
}

/// The results of the items from `first` on. There is at least one.
#[derive(Clone, Copy, Debug)]
pub struct Run<'a> {
    pub first: u64,
    pub kind: RunKind,
    pub values: &'a [u8],
}

impl RunKind {
    pub const ALL: [Self; 5] = [Self::Int, Self::Float, Self::Bool, Self::None, Self::Text];

    pub fn from_byte(byte: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|&kind| kind as u8 == byte)
    }

    /// Gives the first of these values and the others, if the first is whole.
    fn split_first(self, values: &[u8]) -> Option<(&[u8], &[u8])> {
        let length = match self {
            Self::Text => 1 + values.iter().position(|&byte| byte == TEXT_END)?,
            _ => NUMBER_BYTES,
        };
        values.split_at_checked(length)
    }

    fn push_pickle(self, value: &[u8], pickle: &mut Vec<u8>) {
        pickle.extend(PROTO_5);
        let number = || i64::from_le_bytes(value.try_into().expect("a whole number"));
        match self {
            Self::Int => match i32::try_from(number()) {
                Ok(small) => {
                    pickle.push(BININT);
                    pickle.extend(small.to_le_bytes());
                }
                Err(_) => {
                    pickle.extend([LONG1, NUMBER_BYTES as u8]);
                    pickle.extend(value);
                }
            },
            Self::Float => {
                pickle.push(BINFLOAT);
                pickle.extend(number().to_be_bytes());
            }
            Self::Bool if number() == 0 => pickle.push(NEWFALSE),
            Self::Bool => pickle.push(NEWTRUE),
            Self::None => pickle.push(NONE),
            Self::Text => {
                let text = &value[..value.len() - 1];
                pickle.push(BINUNICODE);
                pickle.extend((text.len() as u32).to_le_bytes());
                pickle.extend(text);
            }
        }
        pickle.push(STOP);
    }
}

impl<'a> Run<'a> {
    /// Reads a frame whose index has [`RUN_BIT`]. Gives `None` if the payload is not that of a run.
    pub fn parse(index: u64, payload: &'a [u8]) -> Option<Self> {
        let (&kind, values) = payload.split_first()?;
        let kind = RunKind::from_byte(kind)?;
        let is_whole = match kind {
            RunKind::Text => values.ends_with(&[TEXT_END]),
            _ => !values.is_empty() && values.len().is_multiple_of(NUMBER_BYTES),
        };
        is_whole.then_some(Self {
            first: index & !RUN_BIT,
            kind,
            values,
        })
    }

    pub fn item_count(self) -> u64 {
        let count = match self.kind {
            RunKind::Text => self.values.iter().filter(|&&byte| byte == TEXT_END).count(),
            _ => self.values.len() / NUMBER_BYTES,
        };
        count as u64
    }

    /// A run of that item alone, if this run has it.
    pub fn only(self, index: u64) -> Option<Self> {
        let place = usize::try_from(index.checked_sub(self.first)?).ok()?;
        Some(Self {
            first: index,
            kind: self.kind,
            values: self.each_value().nth(place)?,
        })
    }

    /// The index and the payload of its frame.
    pub fn to_frame(self) -> (u64, Vec<u8>) {
        let payload = [&[self.kind as u8], self.values].concat();
        (self.first | RUN_BIT, payload)
    }

    /// Calls `take` with each item's index and the pickle of its result.
    pub fn for_each_pickle(self, mut take: impl FnMut(u64, &[u8])) {
        let mut pickle = Vec::new();
        for (index, value) in (self.first..).zip(self.each_value()) {
            pickle.clear();
            self.kind.push_pickle(value, &mut pickle);
            take(index, &pickle);
        }
    }

    fn each_value(self) -> impl Iterator<Item = &'a [u8]> {
        let mut unread = self.values;
        iter::from_fn(move || {
            let (value, rest) = self.kind.split_first(unread)?;
            unread = rest;
            Some(value)
        })
    }
}
