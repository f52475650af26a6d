//! Turns a stream of UTF-16 into UTF-8, and leaves other text as it is.

use std::{
    io::{self, Cursor, Read},
    ops::Range,
};

use super::error::ListError;

/// The byte-order mark, in UTF-8.
pub const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";
/// How much of a text is looked at to tell its form.
const START_BYTES: usize = 256 << 10;
/// How much UTF-16 is decoded at a time.
const BLOCK_BYTES: usize = 16 << 10;
/// The UTF-16 units that are the first half of a character.
const HIGH_SURROGATES: Range<u16> = 0xd800..0xdc00;

/// Makes a UTF-16 unit of two bytes, in one of the two orders.
type ByteOrder = fn([u8; 2]) -> u16;

/// A text without its byte-order mark.
pub struct Decoded<'a> {
    /// The first part of the text, which tells its form.
    pub start: Vec<u8>,
    rest: Box<dyn Read + 'a>,
}

impl<'a> Decoded<'a> {
    fn new(mut rest: Box<dyn Read + 'a>) -> io::Result<Self> {
        let mut start = Vec::new();
        rest.by_ref()
            .take(START_BYTES as u64)
            .read_to_end(&mut start)?;
        if start.len() < START_BYTES {
            // A terminal would wait for more if it were read again.
            rest = Box::new(io::empty());
        }
        if start.starts_with(UTF8_MARK) {
            start.drain(..UTF8_MARK.len());
        }
        Ok(Self { start, rest })
    }

    /// The whole text, from its start.
    pub fn into_reader(self) -> Box<dyn Read + 'a> {
        Box::new(Cursor::new(self.start).chain(self.rest))
    }
}

pub fn decode<'a>(input: impl Read + 'a) -> Result<Decoded<'a>, ListError> {
    let text = Decoded::new(Box::new(input))?;
    check_is_readable(&text.start)?;
    let Some(byte_order) = utf16_byte_order(&text.start) else {
        return Ok(text);
    };
    let utf16 = Utf16 {
        input: text.into_reader(),
        byte_order,
        undecoded: Vec::new(),
        decoded: Cursor::default(),
    };
    Ok(Decoded::new(Box::new(utf16))?)
}

/// Refuses a file whose first bytes show that it is not text that can be read here.
fn check_is_readable(start: &[u8]) -> Result<(), ListError> {
    let cause = match start {
        // These begin a zip file (such as .xlsx), a gzip file and an .xls file.
        [b'P', b'K', 3, 4, ..] | [0x1f, 0x8b, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            "this is a workbook or a compressed file; save it as CSV or plain text"
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "the text is UTF-32; save it as UTF-8",
        _ => return Ok(()),
    };
    Err(ListError::Malformed(cause.into()))
}

/// The byte order of a text, if it is UTF-16.
fn utf16_byte_order(start: &[u8]) -> Option<ByteOrder> {
    let (units, _) = start.as_chunks::<2>();
    match start {
        [0xff, 0xfe, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] => Some(u16::from_be_bytes),
        // A list of NUL-separated letters looks like unmarked UTF-16 too, but has no line end.
        [1..=255, 0, ..] if units.contains(b"\n\0") => Some(u16::from_le_bytes),
        [0, 1..=255, ..] if units.contains(b"\0\n") => Some(u16::from_be_bytes),
        _ => None,
    }
}

/// Reads UTF-16 as UTF-8.
struct Utf16<'a> {
    input: Box<dyn Read + 'a>,
    byte_order: ByteOrder,
    /// The start of a character that the last block cut in two.
    undecoded: Vec<u8>,
    /// The last block, and how much of it has been read.
    decoded: Cursor<String>,
}

impl Utf16<'_> {
    fn decode_block(&mut self) -> io::Result<String> {
        let mut block = self.input.by_ref().take(BLOCK_BYTES as u64);
        let is_last_block = block.read_to_end(&mut self.undecoded)? < BLOCK_BYTES;

        let (pairs, _) = self.undecoded.as_chunks();
        let mut units: Vec<u16> = pairs.iter().copied().map(self.byte_order).collect();
        if units
            .last()
            .is_some_and(|last| HIGH_SURROGATES.contains(last))
        {
            units.pop();
        }
        self.undecoded.drain(..2 * units.len());

        let ends_mid_character = is_last_block && !self.undecoded.is_empty();
        match String::from_utf16(&units) {
            Ok(text) if !ends_mid_character => Ok(text),
            _ => {
                let cause = "the text starts as UTF-16 but is not; save it as UTF-8";
                Err(io::Error::other(ListError::Malformed(cause.into())))
            }
        }
    }
}

impl Read for Utf16<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.position() == self.decoded.get_ref().len() as u64 {
            self.decoded = Cursor::new(self.decode_block()?);
        }
        self.decoded.read(buffer)
    }
}
