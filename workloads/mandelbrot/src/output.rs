//! Streams a job's rows as a PNG, by joining the workers' segments without unpacking them.

use std::{
    io::{self, Write},
    ops::Range,
};

use paceline_protocol::{Count, Invalid};
use paceline_workload::{Host, Query, records};
use zlib_rs::{adler32::adler32_combine, crc32::crc32};

use crate::{
    segment::{EMPTY_CHECKSUM, FINAL_BLOCK, Segment, SegmentReader, SegmentWriter},
    view::View,
};

/// The stream of records that holds the segments.
pub const ROWS: &str = "rows";

const SIGNATURE: &[u8] = b"\x89PNG\r\n\x1a\n";
/// Eight bits each of red, green and blue; deflate; the usual filters; not interlaced.
const PIXEL_FORMAT: [u8; 5] = [8, 2, 0, 0, 0];
const ZLIB_HEADER: [u8; 2] = [0x78, 0x5e];
/// Each channel of a row that is not done. No drawn pixel is grey, so this colour can be the
/// transparent one.
const BLANK: u8 = 0x80;
const IDAT_BYTES: usize = 64 << 10;

/// The rows that an output's query asks for.
pub fn chosen_rows(view: &View, query: &Query) -> Result<Range<u64>, Invalid> {
    if let Some(format) = query.get("format")
        && !format.eq_ignore_ascii_case("png")
    {
        let cause = format!("a mandelbrot job gives png, not {format:?}");
        return Err(Invalid::field("format", cause));
    }
    let row = |name: &str, default: u64| match query.get(name) {
        Some(text) => text.parse().map_err(|cause| Invalid::field(name, cause)),
        None => Ok(Count(default)),
    };
    let height = view.height.into();
    let start = row("start", 0)?.within("start", 0, height - 1)?;
    let end = row("end", height)?.within("end", start + 1, height)?;
    Ok(start..end)
}

/// Writes these rows as an image. Unless the job `is_complete`, the rows that it lacks are
/// transparent.
pub fn write_png(
    view: &View,
    rows: Range<u64>,
    is_complete: bool,
    host: &dyn Host,
    out: &mut dyn Write,
) -> io::Result<()> {
    out.write_all(SIGNATURE)?;
    let height = (rows.end - rows.start) as u32;
    let header = [
        &view.width.to_be_bytes()[..],
        &height.to_be_bytes(),
        &PIXEL_FORMAT,
    ];
    write_chunk(out, b"IHDR", &header.concat())?;
    if !is_complete {
        write_chunk(out, b"tRNS", &[0, BLANK].repeat(3))?;
    }
    let scanline_bytes = view.scanline_bytes();
    let mut pixels = Pixels {
        out,
        scanline_bytes,
        pending: ZLIB_HEADER.into(),
        checksum: EMPTY_CHECKSUM,
    };
    let mut next = rows.start;
    for record in records(host, ROWS, rows.clone()) {
        let record = record?;
        let wanted = record.range.start.max(next)..record.range.end.min(rows.end);
        let mut segment = Segment::from_record(record.data)?;
        if wanted != record.range {
            let within = wanted.start - record.range.start..wanted.end - record.range.start;
            segment = cut(&segment, within, scanline_bytes)?;
        }
        pixels.append_blank(wanted.start - next)?;
        pixels.append(&segment, wanted.end - wanted.start)?;
        next = wanted.end;
    }
    pixels.append_blank(rows.end - next)?;
    pixels.finish()?;
    write_chunk(out, b"IEND", &[])
}

/// One zlib stream, written as IDAT chunks.
struct Pixels<'a> {
    out: &'a mut dyn Write,
    scanline_bytes: usize,
    /// Compressed bytes that do not yet fill a chunk.
    pending: Vec<u8>,
    /// The Adler-32 of all the scanlines so far.
    checksum: u32,
}

impl Pixels<'_> {
    fn append(&mut self, segment: &Segment, rows: u64) -> io::Result<()> {
        let unpacked_bytes = rows * self.scanline_bytes as u64;
        self.checksum = adler32_combine(self.checksum, segment.adler32, unpacked_bytes);
        for part in segment.rows.0.chunks(IDAT_BYTES) {
            self.pending.extend(part);
            if self.pending.len() >= IDAT_BYTES {
                write_chunk(self.out, b"IDAT", &self.pending)?;
                self.pending.clear();
            }
        }
        Ok(())
    }

    fn append_blank(&mut self, rows: u64) -> io::Result<()> {
        if rows == 0 {
            return Ok(());
        }
        let mut scanline = vec![BLANK; self.scanline_bytes];
        scanline[0] = 0;
        let mut writer = SegmentWriter::new();
        writer.push(&scanline);
        let one_row = writer.finish();
        for _ in 0..rows {
            self.append(&one_row, 1)?;
        }
        Ok(())
    }

    fn finish(mut self) -> io::Result<()> {
        self.pending.extend(FINAL_BLOCK);
        self.pending.extend(self.checksum.to_be_bytes());
        write_chunk(self.out, b"IDAT", &self.pending)
    }
}

/// Some of a segment's rows, counted from its first, as a segment of their own.
fn cut(segment: &Segment, rows: Range<u64>, scanline_bytes: usize) -> io::Result<Segment> {
    let mut reader = SegmentReader::new(segment);
    let mut writer = SegmentWriter::new();
    let mut scanline = vec![0; scanline_bytes];
    for row in 0..rows.end {
        reader.read_scanline(&mut scanline)?;
        if row >= rows.start {
            writer.push(&scanline);
        }
    }
    Ok(writer.finish())
}

/// Writes what PNG calls a chunk, which has nothing to do with a job's chunks.
fn write_chunk(out: &mut dyn Write, kind: &[u8; 4], data: &[u8]) -> io::Result<()> {
    let checksum = crc32(crc32(0, kind), data);
    out.write_all(&(data.len() as u32).to_be_bytes())?;
    out.write_all(kind)?;
    out.write_all(data)?;
    out.write_all(&checksum.to_be_bytes())
}
