//! Pickles in a row, each in a *frame*: its item's index as 8 bytes, its length as 4, and then
//! itself. Both numbers are little-endian.

use std::io::{self, BufRead, Read};

/// The largest pickle of one item or one result.
pub const MAX_PICKLE_BYTES: u32 = 256 << 20;
/// The size of the index and the length that come before a pickle.
pub const HEADER_BYTES: usize = 12;

/// The size of some whole frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    pub frames: u64,
    pub bytes: u64,
}

pub fn push(frames: &mut Vec<u8>, index: u64, pickle: &[u8]) {
    frames.extend(index.to_le_bytes());
    frames.extend((pickle.len() as u32).to_le_bytes());
    frames.extend(pickle);
}

/// Reads the next frame's pickle into `pickle`, and gives its index; `None` at the end.
pub fn read(from: &mut impl BufRead, pickle: &mut Vec<u8>) -> io::Result<Option<u64>> {
    read_announcing(from, pickle, |_| Ok(()))
}

/// As [`read`], but `announce` gets the pickle's length before the pickle is read.
pub fn read_announcing(
    from: &mut impl BufRead,
    pickle: &mut Vec<u8>,
    announce: impl FnOnce(u64) -> io::Result<()>,
) -> io::Result<Option<u64>> {
    if from.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let index = u64::from_le_bytes(read_array(from)?);
    let length = u32::from_le_bytes(read_array(from)?);
    if length > MAX_PICKLE_BYTES {
        let cause = format!("a pickle has {length} bytes, and the limit is {MAX_PICKLE_BYTES}");
        return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    }
    announce(length.into())?;
    pickle.clear();
    let bytes_read = from.take(length.into()).read_to_end(pickle)?;
    if bytes_read < length as usize {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(Some(index))
}

fn read_array<const N: usize>(from: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    from.read_exact(&mut bytes)?;
    Ok(bytes)
}

/// Measures the whole frames at the start of `from` whose indexes count up from `first`.
pub fn measure(from: impl BufRead, first: u64) -> Extent {
    measure_up_to(from, first, u64::MAX)
}

/// As [`measure`], but it stops after `max_frames`.
pub fn measure_up_to(mut from: impl BufRead, first: u64, max_frames: u64) -> Extent {
    let mut extent = Extent::default();
    let mut pickle = Vec::new();
    while extent.frames < max_frames {
        match read(&mut from, &mut pickle) {
            Ok(Some(index)) if index == first + extent.frames => {}
            _ => break,
        }
        extent.frames += 1;
        extent.bytes += (HEADER_BYTES + pickle.len()) as u64;
    }
    extent
}

/// What is left of `frames` without those at its start whose index is below `first`.
pub fn starting_at(mut frames: &[u8], first: u64) -> &[u8] {
    let mut pickle = Vec::new();
    loop {
        let mut after = frames;
        match read(&mut after, &mut pickle) {
            Ok(Some(index)) if index < first => frames = after,
            _ => return frames,
        }
    }
}

#[test]
fn a_frame_that_is_cut_short_or_out_of_place_does_not_count() {
    let mut frames = Vec::new();
    push(&mut frames, 5, b"abc");
    push(&mut frames, 6, b"");
    push(&mut frames, 8, b"x");
    for cut in 0..=frames.len() {
        let expected = match cut {
            0..15 => Extent::default(),
            15..27 => Extent {
                frames: 1,
                bytes: 15,
            },
            _ => Extent {
                frames: 2,
                bytes: 27,
            },
        };
        assert_eq!(measure(&frames[..cut], 5), expected);
    }
}
