//! Turns a stream of UTF-16 into UTF-8, and leaves other text as it is.

use std::io::{self, Cursor, Read};

use super::{ListError, UTF8_MARK};

/// How much of a text is looked at to tell its form.
const START_BYTES: u64 = 256 << 10;

/// A text without its byte-order mark.
pub struct Decoded<'a> {
    pub start: Vec<u8>,
    rest: Box<dyn Read + 'a>,
}

impl<'a> Decoded<'a> {
    pub fn into_reader(self) -> Box<dyn Read + 'a> {
        Box::new(Cursor::new(self.start).chain(self.rest))
    }

    fn new(mut rest: Box<dyn Read + 'a>) -> io::Result<Self> {
        let mut start = Vec::new();
        if rest.by_ref().take(START_BYTES).read_to_end(&mut start)? < START_BYTES as usize {
            // A terminal would wait for more if it were read again.
            rest = Box::new(io::empty());
        }
        if start.starts_with(UTF8_MARK) {
            start.drain(..UTF8_MARK.len());
        }
        Ok(Self { start, rest })
    }
}

pub fn decode<'a>(input: impl Read + 'a) -> Result<Decoded<'a>, ListError> {
    let text = Decoded::new(Box::new(input))?;
    // A list of NUL-separated letters looks like unmarked UTF-16 too, but has no line end.
    let has_unit = |unit| text.start.as_chunks::<2>().0.contains(unit);
    let unit = match text.start[..] {
        [b'P', b'K', 3, 4, ..] | [0x1f, 0x8b, ..] | [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            let cause = "this is a workbook or a compressed file; save it as CSV or plain text";
            return Err(ListError::Malformed(cause.into()));
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(ListError::Malformed(
                "the text is UTF-32; save it as UTF-8".into(),
            ));
        }
        [0xff, 0xfe, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] => u16::from_be_bytes,
        [1..=255, 0, ..] if has_unit(b"\n\0") => u16::from_le_bytes,
        [0, 1..=255, ..] if has_unit(b"\0\n") => u16::from_be_bytes,
        _ => return Ok(text),
    };
    let utf16 = Utf16 {
        input: text.into_reader(),
        unit,
        undecoded: Vec::new(),
        decoded: Cursor::default(),
    };
    Ok(Decoded::new(Box::new(utf16))?)
}

struct Utf16<'a> {
    input: Box<dyn Read + 'a>,
    unit: fn([u8; 2]) -> u16,
    /// The start of a character that the last read cut in two.
    undecoded: Vec<u8>,
    decoded: Cursor<String>,
}

impl Read for Utf16<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.decoded.position() == self.decoded.get_ref().len() as u64 {
            let has_ended = self
                .input
                .by_ref()
                .take(16 << 10)
                .read_to_end(&mut self.undecoded)?
                < 16 << 10;
            let mut units: Vec<u16> = self
                .undecoded
                .as_chunks()
                .0
                .iter()
                .copied()
                .map(self.unit)
                .collect();
            units.pop_if(|last| (0xd800..0xdc00).contains(last));
            self.undecoded.drain(..2 * units.len());
            let text = String::from_utf16(&units)
                .ok()
                .filter(|_| !has_ended || self.undecoded.is_empty());
            let cause = || {
                ListError::Malformed(
                    "the text starts as UTF-16 but is not; save it as UTF-8".into(),
                )
            };
            self.decoded = Cursor::new(text.ok_or_else(|| io::Error::other(cause()))?);
        }
        self.decoded.read(buffer)
    }
}
