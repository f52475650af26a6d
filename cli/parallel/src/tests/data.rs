//! Lines, columns, blocks and job logs.

use std::io::{BufReader, Cursor};

use proptest::{collection::vec, prelude::*, sample::select};

use super::{made_of, options, seeded};
use crate::{
    backend::Input,
    bytes::{Bytes, replace},
    input::{Blocks, Reader, Record, Table},
    output::History,
    pattern,
};

const CUTS: &[&[&str]] = &[
    &[],
    &["-N2"],
    &["-L3"],
    &["--csv"],
    &["--csv", "-N1"],
    &["--recend", ""],
    &["--recstart", ">"],
    &["--recstart", ">", "--recend", r"\n", "-N1"],
    &["--regexp", "--recend", "a+", "-N1"],
    &["--regexp", "--recend", "a*"],
];

/// It gives at most `step` bytes at once, as a slow pipe does.
fn reader(data: &[u8], step: usize) -> Reader {
    Box::new(BufReader::with_capacity(step, Cursor::new(data.to_vec())))
}

fn records(data: &[u8], words: &[&str]) -> Vec<Record> {
    let table = Table::read(vec![reader(data, 3)], &options(words)).unwrap();
    table.records.map(Result::unwrap).collect()
}

fn blocks(data: &[u8], step: usize, words: &[&str]) -> Vec<Bytes> {
    let blocks = Blocks::new(reader(data, step), &options(words)).unwrap();
    let inputs = blocks.map(|work| match work.unwrap().input {
        Some(Input::Bytes(block)) => block.to_vec(),
        other => panic!("{other:?}"),
    });
    inputs.collect()
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn arguments_come_back_from_between_their_delimiters(arguments in vec(made_of(b"a-\n \xff", 5), 0..5)) {
        let data = arguments.iter().flat_map(|argument| [&argument[..], b"<->"].concat());
        let read = records(&data.collect::<Bytes>(), &["-d", "<->"]);
        prop_assert_eq!(read.concat(), arguments);
    }

    #[test]
    fn quoted_fields_come_back_from_a_csv(rows in vec(vec(made_of(b"a,\"\n\r \xff", 5), 1..4), 0..4)) {
        let quoted = |field: &Bytes| [b"\"", &replace(field, b"\"", b"\"\"")[..], b"\""].concat();
        let line = |row: &Record| [row.iter().map(quoted).collect::<Vec<_>>().join(&b','), b"\r\n".to_vec()].concat();
        let data: Bytes = rows.iter().flat_map(line).collect();
        prop_assert_eq!(records(&data, &["--csv"]), rows);
    }

    #[test]
    fn any_escaped_byte_separates_columns(separator: u8, line in made_of(b"a\0.<\xff", 8)) {
        let pattern = pattern::compile(format!("\\{separator:03o}").as_bytes()).unwrap();
        let expected: Vec<_> = line.split(|byte| *byte == separator).collect();
        prop_assert_eq!(pattern::split(&pattern, &line), expected);
    }

    #[test]
    fn any_pattern_is_compiled_or_refused(pattern in made_of(br"a\07{}[]()*?<|h", 8)) {
        let _ = pattern::compile(&pattern);
    }

    #[test]
    fn blocks_hold_all_the_input_however_it_arrives(
        data in made_of(b"aab\n\n>\"", 60),
        cut in select(CUTS),
        size in 1..20u32,
        step in 1..9usize,
    ) {
        let size = size.to_string();
        let words = [&["--pipe", "--block", &size], cut].concat();
        let at_once = blocks(&data, 100, &words);
        prop_assert_eq!(at_once.concat(), &data[..]);
        prop_assert_eq!(blocks(&data, step, &words), at_once);
    }

    #[test]
    fn a_job_log_that_was_cut_short_loses_only_its_last_line(exits in vec(0..3, 1..6), cut in 1..20usize) {
        let line = |(exit, number)| format!("{number}\t:\t1.000\t     0.001\t0\t0\t{exit}\t0\tx\n");
        let log: String = exits.iter().zip(1..).map(line).collect();
        let history = History::parse(&log.as_bytes()[..log.len() - 2 - cut], true).unwrap();
        for (exit, number) in exits.iter().zip(1..) {
            let is_whole = number < exits.len() as u64;
            prop_assert_eq!(history.done.contains(&number), is_whole && *exit == 0);
            prop_assert_eq!(history.failed.contains_key(&number), is_whole && *exit != 0);
        }
    }
}
