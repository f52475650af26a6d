//! Whenever an interpreter dies or is looked at, its results are exactly those that it has stored.

use proptest::prelude::*;

use super::*;
use crate::frames::tests::{Part, any_parts, config, frames_of};

const FIRST: u64 = 7;

/// What an interpreter has written at one moment.
#[derive(Default)]
struct Written<'a> {
    in_file: &'a [u8],
    in_tail: &'a [u8],
    open_run: Option<Run<'a>>,
}

fn write(results: &Results, written: &Written<'_>) {
    results.clear().unwrap();
    results.file().write_all(written.in_file).unwrap();
    let length = (written.in_tail.len() as u64).to_ne_bytes();
    let tail = [&length, written.in_tail].concat();
    results.tail().write_all_at(&tail, 0).unwrap();
    if let Some(run) = written.open_run {
        let (length, values) = if run.kind == RunKind::Text {
            (run.values.len() as u64, run.values.to_vec())
        } else {
            let numbers = run.values.as_chunks().0.iter();
            let native = numbers.flat_map(|&number| u64::from_le_bytes(number).to_ne_bytes());
            (run.item_count(), native.collect())
        };
        let header = [length, run.first, run.kind as u64].map(u64::to_ne_bytes);
        let bytes = [header.as_flattened(), &values].concat();
        results.open_run().write_all_at(&bytes, 0).unwrap();
    }
}

fn content(file: &File) -> Vec<u8> {
    let mut content = vec![0; file.metadata().unwrap().len() as usize];
    file.read_exact_at(&mut content, 0).unwrap();
    content
}

/// Checks both a copy while the interpreter runs, and what is gathered after its death.
fn assert_gives(results: &Results, written: &Written<'_>, expected: &[u8]) {
    write(results, written);
    let extent = frames::measure(expected, FIRST);
    let position = results.position().unwrap();
    let copied = results.copy_if_still_at(position, FIRST).unwrap().unwrap();
    assert_eq!(copied.extent, extent);
    assert_eq!(content(&copied.file), expected);
    assert!(results.position().unwrap() == position);

    let in_memory = written
        .in_file
        .is_empty()
        .then(|| (expected.to_vec(), extent));
    assert_eq!(results.gather_from_memory(FIRST).unwrap(), in_memory);

    assert_eq!(results.gather(FIRST).unwrap(), extent);
    assert_eq!(content(results.file()), expected);

    results.clear().unwrap();
    assert_eq!(results.gather(FIRST).unwrap(), Extent::default());
}

fn run_of(first: u64, values: &[[u8; 8]]) -> Run<'_> {
    Run {
        first,
        kind: RunKind::Int,
        values: values.as_flattened(),
    }
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn a_death_while_the_tail_moves_loses_nothing_and_repeats_nothing(parts in any_parts()) {
        let folder = tempfile::tempdir().unwrap();
        let results = Results::new(folder.path()).unwrap();
        let (all, extents) = frames_of(&parts, FIRST);
        let moved_before = extents[extents.len() / 3].bytes as usize;
        for moved in moved_before..=all.len() {
            let written = Written {
                in_file: &all[..moved],
                in_tail: &all[moved_before..],
                open_run: None,
            };
            assert_gives(&results, &written, &all);
        }
    }

    #[test]
    fn a_death_while_a_run_ends_loses_nothing_and_repeats_nothing(mut parts in any_parts()) {
        let folder = tempfile::tempdir().unwrap();
        let results = Results::new(folder.path()).unwrap();
        let values = vec![[1; 8], [2; 8]];
        parts.push(Part::Numbers(RunKind::Int, values.clone()));
        let (all, extents) = frames_of(&parts, FIRST);
        let before_run = extents[extents.len() - 2];
        let open_run = Some(run_of(FIRST + before_run.items, &values));
        let in_tail = &all[..before_run.bytes as usize];

        // The run's frame goes to the tail if that has room, and otherwise after it to the file.
        assert_gives(&results, &Written { in_file: b"", in_tail: &all, open_run }, &all);
        for moved in 0..=all.len() {
            assert_gives(&results, &Written { in_file: &all[..moved], in_tail, open_run }, &all);
        }
        assert_gives(&results, &Written { in_file: &all, in_tail: b"", open_run }, &all);
    }
}

#[test]
fn nothing_is_copied_once_the_running_item_has_ended() {
    let folder = tempfile::tempdir().unwrap();
    let results = Results::new(folder.path()).unwrap();
    let (one, _) = frames_of(&[Part::Pickle(vec![1])], FIRST);
    let values = [[1; 8], [2; 8]];
    let before = Written {
        in_file: b"",
        in_tail: b"",
        open_run: Some(run_of(FIRST, &values[..1])),
    };
    write(&results, &before);
    let position = results.position().unwrap();

    let open_run = Some(run_of(FIRST, &values));
    for after in [
        Written { open_run, ..before },
        Written {
            in_tail: &one,
            ..before
        },
        Written {
            in_file: &one,
            ..before
        },
    ] {
        write(&results, &after);
        assert!(results.copy_if_still_at(position, FIRST).unwrap().is_none());
    }
}

#[test]
fn after_an_early_report_only_the_slow_items_result_is_copied_from_its_run() {
    let folder = tempfile::tempdir().unwrap();
    let results = Results::new(folder.path()).unwrap();
    let values = [[1; 8], [2; 8], [3; 8]];
    let written = Written {
        open_run: Some(run_of(FIRST, &values)),
        ..Written::default()
    };
    write(&results, &written);
    results.gather(FIRST).unwrap();

    let mut expected = Vec::new();
    frames::push_run(&mut expected, run_of(FIRST + 1, &values[1..2]));
    let copied = results.copy_item(FIRST + 1).unwrap();
    assert_eq!(copied.extent.items, 1);
    assert_eq!(content(&copied.file), expected);
    let missing = results.copy_item(FIRST + 3).unwrap();
    assert_eq!(missing.extent, Extent::default());
}

#[test]
fn the_texts_of_an_open_run_survive_their_interpreter() {
    let folder = tempfile::tempdir().unwrap();
    let results = Results::new(folder.path()).unwrap();
    let texts = ["one", "", "é"].map(String::from).to_vec();
    let (expected, _) = frames_of(&[Part::Texts(texts)], FIRST);
    let written = Written {
        open_run: Some(Run {
            first: FIRST,
            kind: RunKind::Text,
            values: b"one\xff\xff\xc3\xa9\xff",
        }),
        ..Written::default()
    };
    assert_gives(&results, &written, &expected);
}
