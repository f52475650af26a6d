//! Pickles in a row, each in a *frame*: its item's index as 8 bytes, its length as 4, and then
//! itself. Both numbers are little-endian. Among results, a frame may instead hold a [`Run`].

use std::{
    io::{self, BufRead, Read, Write},
    ops::Range,
};

use crate::runs::{RUN_BIT, Run};

/// The largest pickle of one item or one result.
pub const MAX_PICKLE_BYTES: u32 = 256 << 20;
/// The largest payload of a run. An interpreter's runs are far smaller.
const MAX_RUN_BYTES: usize = 1 << 20;
/// The size of the index and the length that come before a pickle.
pub const HEADER_BYTES: usize = 12;

/// The size of some whole frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    pub items: u64,
    pub bytes: u64,
}

struct Header {
    index: u64,
    length: u32,
}

pub fn push(frames: &mut Vec<u8>, index: u64, pickle: &[u8]) {
    frames.extend(index.to_le_bytes());
    frames.extend((pickle.len() as u32).to_le_bytes());
    frames.extend(pickle);
}

pub fn push_run(frames: &mut Vec<u8>, run: Run<'_>) {
    let (index, payload) = run.to_frame();
    push(frames, index, &payload);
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
    let Some(Header { index, length }) = read_header(from)? else {
        return Ok(None);
    };
    announce(length.into())?;
    pickle.clear();
    let bytes_read = from.take(length.into()).read_to_end(pickle)?;
    if bytes_read < length as usize {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(Some(index))
}

fn read_header(from: &mut impl BufRead) -> io::Result<Option<Header>> {
    if from.fill_buf()?.is_empty() {
        return Ok(None);
    }
    let index = u64::from_le_bytes(read_array(from)?);
    let length = u32::from_le_bytes(read_array(from)?);
    if length > MAX_PICKLE_BYTES {
        let cause = format!("a pickle has {length} bytes, and the limit is {MAX_PICKLE_BYTES}");
        return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
    }
    Ok(Some(Header { index, length }))
}

fn read_array<const N: usize>(from: &mut impl Read) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    from.read_exact(&mut bytes)?;
    Ok(bytes)
}

/// The items whose results a frame holds; `None` if it claims to be a run and is not one.
fn items_in(index: u64, payload: &[u8]) -> Option<Range<u64>> {
    if index & RUN_BIT == 0 {
        return Some(index..index + 1);
    }
    let run = Run::parse(index, payload).filter(|_| payload.len() <= MAX_RUN_BYTES)?;
    Some(run.first..run.first + run.item_count())
}

/// Measures the whole frames at the start of `from` whose items count up from `first`.
pub fn measure(mut from: impl BufRead, first: u64) -> Extent {
    let mut extent = Extent::default();
    let mut payload = Vec::new();
    while let Ok(Some(index)) = read(&mut from, &mut payload)
        && let Some(items) = items_in(index, &payload)
        && items.start == first + extent.items
    {
        extent.items = items.end - first;
        extent.bytes += (HEADER_BYTES + payload.len()) as u64;
    }
    extent
}

pub fn has_runs(mut frames: &[u8]) -> bool {
    while let Ok(Some(header)) = read_header(&mut frames) {
        if header.index & RUN_BIT != 0 {
            return true;
        }
        frames = frames.get(header.length as usize..).unwrap_or_default();
    }
    false
}

/// What is left of `frames` without those at its start that begin before the item `first`.
pub fn starting_at(mut frames: &[u8], first: u64) -> &[u8] {
    let mut payload = Vec::new();
    loop {
        let mut after = frames;
        match read(&mut after, &mut payload) {
            Ok(Some(index)) if index & !RUN_BIT < first => frames = after,
            _ => return frames,
        }
    }
}

/// A frame with the result of one item, if `from` has that.
pub fn find(mut from: impl BufRead, item: u64) -> io::Result<Option<Vec<u8>>> {
    let mut payload = Vec::new();
    let mut framed = Vec::new();
    while let Some(index) = read(&mut from, &mut payload)? {
        if index == item {
            push(&mut framed, index, &payload);
            return Ok(Some(framed));
        }
        if index & RUN_BIT != 0
            && let Some(run) = Run::parse(index, &payload).and_then(|run| run.only(item))
        {
            push_run(&mut framed, run);
            return Ok(Some(framed));
        }
    }
    Ok(None)
}

/// Copies frames, with one frame of a pickle for each item of a run. It holds no whole pickle in memory.
pub fn expand(mut from: impl BufRead, out: &mut dyn Write) -> io::Result<()> {
    let damaged = || io::Error::new(io::ErrorKind::InvalidData, "stored results are damaged");
    let mut payload = Vec::new();
    while let Some(Header { index, length }) = read_header(&mut from)? {
        if index & RUN_BIT == 0 {
            out.write_all(&index.to_le_bytes())?;
            out.write_all(&length.to_le_bytes())?;
            let copied = io::copy(&mut from.by_ref().take(length.into()), out)?;
            if copied < length.into() {
                return Err(damaged());
            }
        } else if length as usize <= MAX_RUN_BYTES {
            payload.resize(length as usize, 0);
            from.read_exact(&mut payload)?;
            let run = Run::parse(index, &payload).ok_or_else(damaged)?;
            let mut framed = Vec::new();
            run.for_each_pickle(|index, pickle| push(&mut framed, index, pickle));
            out.write_all(&framed)?;
        } else {
            return Err(damaged());
        }
    }
    Ok(())
}

#[cfg(test)]
pub mod tests {
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;
    use crate::runs::{RunKind, TEXT_END};

    /// What one frame holds.
    #[derive(Clone, Debug)]
    pub enum Part {
        Pickle(Vec<u8>),
        Numbers(RunKind, Vec<[u8; 8]>),
        Texts(Vec<String>),
    }

    pub fn any_parts() -> impl Strategy<Value = Vec<Part>> {
        const NUMBER_KINDS: &[RunKind] =
            &[RunKind::Int, RunKind::Float, RunKind::Bool, RunKind::None];
        let numbers = (select(NUMBER_KINDS), vec(any::<[u8; 8]>(), 1..5));
        let part = prop_oneof![
            vec(any::<u8>(), 0..9).prop_map(Part::Pickle),
            numbers.prop_map(|(kind, values)| Part::Numbers(kind, values)),
            vec(".{0,3}", 1..5).prop_map(Part::Texts),
        ];
        vec(part, 0..7)
    }

    /// The frames of these parts, and the extent of each start of them, from the empty one on.
    pub fn frames_of(parts: &[Part], first: u64) -> (Vec<u8>, Vec<Extent>) {
        let mut framed = Vec::new();
        let mut extents = vec![Extent::default()];
        let mut items = 0;
        for part in parts {
            let first = first + items;
            match part {
                Part::Pickle(pickle) => {
                    push(&mut framed, first, pickle);
                    items += 1;
                }
                &Part::Numbers(kind, ref numbers) => {
                    let values = numbers.as_flattened();
                    let run = Run {
                        first,
                        kind,
                        values,
                    };
                    push_run(&mut framed, run);
                    items += numbers.len() as u64;
                }
                Part::Texts(texts) => {
                    let kind = RunKind::Text;
                    let ended = texts.iter().flat_map(|text| text.bytes().chain([TEXT_END]));
                    let values = &Vec::from_iter(ended);
                    let run = Run {
                        first,
                        kind,
                        values,
                    };
                    push_run(&mut framed, run);
                    items += texts.len() as u64;
                }
            }
            let bytes = framed.len() as u64;
            extents.push(Extent { items, bytes });
        }
        (framed, extents)
    }

    pub fn config() -> ProptestConfig {
        ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            cases: 64,
            failure_persistence: None,
            ..ProptestConfig::default()
        }
    }

    fn expanded(framed: &[u8]) -> Vec<u8> {
        let mut out = Vec::new();
        expand(framed, &mut out).unwrap();
        out
    }

    #[test]
    fn a_frame_that_is_out_of_place_or_a_broken_run_does_not_count() {
        let bad_frames: [(u64, &[u8]); 7] = [
            (7, b"x"),
            (7 | RUN_BIT, b"q12345678"),
            (6 | RUN_BIT, b"q"),
            (6 | RUN_BIT, b"q123456789"),
            (6 | RUN_BIT, b"x12345678"),
            (6 | RUN_BIT, b"s"),
            (6 | RUN_BIT, b"swhole\xffcut"),
        ];
        for (index, payload) in bad_frames {
            let mut framed = Vec::new();
            push(&mut framed, 5, b"abc");
            push(&mut framed, index, payload);
            assert_eq!(
                measure(&framed[..], 5),
                Extent {
                    items: 1,
                    bytes: 15
                }
            );
        }
    }

    proptest! {
        #![proptest_config(config())]

        #[test]
        fn a_frame_that_is_cut_short_does_not_count_and_is_not_expanded(parts in any_parts()) {
            let (framed, extents) = frames_of(&parts, 5);
            for cut in 0..=framed.len() {
                let whole = extents.iter().rfind(|extent| extent.bytes <= cut as u64).unwrap();
                prop_assert_eq!(measure(&framed[..cut], 5), *whole);
                let expansion = expand(&framed[..cut], &mut io::sink());
                prop_assert_eq!(expansion.is_ok(), whole.bytes == cut as u64);
            }
        }

        #[test]
        fn the_expansion_has_one_frame_for_each_item_that_can_be_found(parts in any_parts()) {
            let (framed, extents) = frames_of(&parts, 5);
            let end = 5 + extents.last().unwrap().items;
            let mut one_by_one = Vec::new();
            for item in 5..end {
                let frame = expanded(&find(&framed[..], item).unwrap().unwrap());
                prop_assert!(frame.starts_with(&item.to_le_bytes()));
                one_by_one.extend(frame);
            }
            prop_assert_eq!(expanded(&framed), one_by_one);
            prop_assert_eq!(find(&framed[..], 4).unwrap(), None);
            prop_assert_eq!(find(&framed[..], end).unwrap(), None);
        }
    }
}
