//! Rows as they travel and are stored: PNG scanlines, compressed so that segments can be joined as
//! they are.
//!
//! A segment is raw deflate that refers to nothing before itself, ends on a whole byte, and has no
//! final block.

use std::io::{self, BufRead, Read};

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};
use paceline_protocol::Base64;
use serde::{Deserialize, Serialize};
use zlib_rs::adler32::adler32;

/// An empty final block, which ends a run of segments.
pub const FINAL_BLOCK: [u8; 5] = [1, 0, 0, 0xff, 0xff];
/// The Adler-32 of no bytes.
pub const EMPTY_CHECKSUM: u32 = 1;

/// Higher levels save little on these images, and cost more time than the drawing.
const LEVEL: Compression = Compression::new(2);

/// A chunk's `result`.
#[derive(Serialize, Deserialize)]
pub struct Segment {
    pub rows: Base64,
    /// Of the scanlines before compression. A PNG's own checksum is combined from these.
    pub adler32: u32,
}

impl Segment {
    /// The stored form: the compressed rows, and then their checksum.
    pub fn into_record(self) -> Vec<u8> {
        let mut data = self.rows.0;
        data.extend(self.adler32.to_be_bytes());
        data
    }

    pub fn from_record(mut data: Vec<u8>) -> io::Result<Self> {
        let checksum = *data
            .last_chunk()
            .ok_or_else(|| broken("a stored record of rows is cut short"))?;
        data.truncate(data.len() - checksum.len());
        Ok(Self {
            rows: Base64(data),
            adler32: u32::from_be_bytes(checksum),
        })
    }

    /// Fails unless this is exactly `rows` scanlines that can be joined to others.
    pub fn verify(&self, rows: u64, scanline_bytes: usize) -> io::Result<()> {
        let mut reader = SegmentReader::new(self);
        let mut scanline = vec![0; scanline_bytes];
        let mut checksum = EMPTY_CHECKSUM;
        for _ in 0..rows {
            reader.read_scanline(&mut scanline)?;
            if scanline[0] != 0 {
                return Err(broken(format!(
                    "a row has filter type {}, not 0",
                    scanline[0]
                )));
            }
            checksum = adler32(checksum, &scanline);
        }
        reader.finish()?;
        if checksum != self.adler32 {
            return Err(broken(format!(
                "their Adler-32 is {checksum}, not {}",
                self.adler32
            )));
        }
        Ok(())
    }
}

/// Compresses scanlines into a segment.
pub struct SegmentWriter {
    deflate: Compress,
    bytes: Vec<u8>,
    checksum: u32,
}

impl SegmentWriter {
    pub fn new() -> Self {
        Self {
            deflate: Compress::new(LEVEL, false),
            bytes: Vec::new(),
            checksum: EMPTY_CHECKSUM,
        }
    }

    pub fn push(&mut self, scanline: &[u8]) {
        self.checksum = adler32(self.checksum, scanline);
        self.compress(scanline, FlushCompress::None);
    }

    /// The size so far, less the little that the compressor still holds.
    pub fn compressed_bytes(&self) -> usize {
        self.bytes.len()
    }

    pub fn finish(mut self) -> Segment {
        self.compress(&[], FlushCompress::Sync);
        Segment {
            rows: Base64(self.bytes),
            adler32: self.checksum,
        }
    }

    fn compress(&mut self, mut input: &[u8], flush: FlushCompress) {
        let mut buffer = [0; 4096];
        loop {
            let read_before = self.deflate.total_in();
            let written_before = self.deflate.total_out();
            self.deflate
                .compress(input, &mut buffer, flush)
                .expect("deflate takes any bytes");
            let read = (self.deflate.total_in() - read_before) as usize;
            let written = (self.deflate.total_out() - written_before) as usize;
            input = &input[read..];
            self.bytes.extend(&buffer[..written]);
            if input.is_empty() && written < buffer.len() {
                return;
            }
        }
    }
}

/// Unpacks a segment, a scanline at a time.
pub struct SegmentReader<'a> {
    inflate: Decompress,
    /// The segment, and then the final block that makes it a whole deflate stream.
    input: io::Chain<&'a [u8], &'static [u8]>,
    has_ended: bool,
}

impl<'a> SegmentReader<'a> {
    pub fn new(segment: &'a Segment) -> Self {
        let input = segment.rows.0.as_slice().chain(FINAL_BLOCK.as_slice());
        Self {
            inflate: Decompress::new(false),
            input,
            has_ended: false,
        }
    }

    pub fn read_scanline(&mut self, mut scanline: &mut [u8]) -> io::Result<()> {
        while !scanline.is_empty() {
            match self.read(scanline)? {
                0 => return Err(broken("they hold too few bytes")),
                written => scanline = &mut scanline[written..],
            }
        }
        Ok(())
    }

    /// Fails unless the segment ends here, and ends as a segment must.
    fn finish(mut self) -> io::Result<()> {
        if self.read(&mut [0])? > 0 {
            return Err(broken("they hold too many bytes"));
        }
        if !self.has_ended || !self.input.fill_buf()?.is_empty() {
            return Err(broken(
                "they must end with a sync flush, and have no final block",
            ));
        }
        Ok(())
    }

    /// Gives 0 only when there is no more to give.
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended {
            let read_before = self.inflate.total_in();
            let written_before = self.inflate.total_out();
            let status = self
                .inflate
                .decompress(self.input.fill_buf()?, out, FlushDecompress::None)
                .map_err(|_| broken("they are not raw deflate"))?;
            self.has_ended = status == Status::StreamEnd;
            let read = self.inflate.total_in() - read_before;
            let written = self.inflate.total_out() - written_before;
            self.input.consume(read as usize);
            if written > 0 || read == 0 {
                return Ok(written as usize);
            }
        }
        Ok(0)
    }
}

fn broken(cause: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.into())
}
