//! Pickles in a row. Each has its item's index as 8 bytes and its length as 4, both little-endian, before it.

use std::io::{self, BufRead, Read};

/// The largest pickle of one item or one result.
pub const MAX_PICKLE_BYTES: u32 = 256 << 20;
pub const HEADING_BYTES: usize = 12;

pub fn push(frames: &mut Vec<u8>, index: u64, pickle: &[u8]) {
    frames.extend(index.to_le_bytes());
    frames.extend((pickle.len() as u32).to_le_bytes());
    frames.extend(pickle);
}

/// Reads the next frame's pickle into `pickle`, and gives its index; `None` at the end.
pub fn read(from: &mut impl BufRead, pickle: &mut Vec<u8>) -> io::Result<Option<u64>> {
    if from.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let (mut index, mut length) = ([0; 8], [0; 4]);
    from.read_exact(&mut index)
        .and_then(|()| from.read_exact(&mut length))?;
    let length = u32::from_le_bytes(length);
    if length > MAX_PICKLE_BYTES {
        let cause = format!("a pickle has {length} bytes, and the limit is {MAX_PICKLE_BYTES}");
        return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    }
    pickle.clear();
    if from.take(length.into()).read_to_end(pickle)? < length as usize {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(Some(u64::from_le_bytes(index)))
}

/// How many whole frames there are whose indexes count up from `first`, and the bytes that they take.
pub fn count(mut from: impl BufRead, first: u64) -> (u64, u64) {
    let (mut frames, mut bytes, mut pickle) = (0, 0, Vec::new());
    while read(&mut from, &mut pickle).is_ok_and(|index| index == Some(first + frames)) {
        frames += 1;
        bytes += (HEADING_BYTES + pickle.len()) as u64;
    }
    (frames, bytes)
}

/// The bytes that the first `count` frames take, or all the whole ones if there are fewer.
pub fn skip(frames: &[u8], count: u64) -> usize {
    let (mut rest, mut pickle) = (frames, Vec::new());
    let ends = (0..count).map_while(|_| {
        read(&mut rest, &mut pickle)
            .ok()?
            .map(|_| frames.len() - rest.len())
    });
    ends.last().unwrap_or(0)
}

#[test]
fn a_frame_that_is_cut_short_or_out_of_place_does_not_count() {
    let mut frames = Vec::new();
    [(5, &b"abc"[..]), (6, b""), (8, b"x")]
        .into_iter()
        .for_each(|(index, pickle)| push(&mut frames, index, pickle));
    for cut in 0..=frames.len() {
        assert_eq!(
            count(&frames[..cut], 5),
            [(0, 0), (1, 15), (2, 27)][usize::from(cut >= 15) + usize::from(cut >= 27)]
        );
    }
}
