//! The lines in the folder `lines`, which cover every option.
//!
//! Each line of a file is run by itself. One that starts with `local: ` makes sense only on this machine.

use crate::{comparison::assert_same_as_gnu, shell::Target};

/// Compares the lines of one of the files.
pub fn compare(file: &str, target: &Target) {
    let lines = file
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    let for_target = lines.filter_map(|line| match line.strip_prefix("local: ") {
        Some(line) => target.is_this_machine().then_some(line),
        None => Some(line),
    });
    assert_same_as_gnu(for_target.map(String::from), target);
}

pub const INPUT: &str = include_str!("lines/input.txt");
pub const PLACEHOLDERS: &str = include_str!("lines/placeholders.txt");
pub const BATCHES_AND_PIPES: &str = include_str!("lines/batches_and_pipes.txt");
pub const RUNNING: &str = include_str!("lines/running.txt");
pub const RECORDS: &str = include_str!("lines/records.txt");
pub const EXAMPLES: &str = include_str!("lines/examples.txt");

#[test]
fn input_is_read_as_gnu_parallel_reads_it() {
    compare(INPUT, &Target::this_machine());
}

#[test]
fn placeholders_are_filled_in_as_gnu_parallel_does() {
    compare(PLACEHOLDERS, &Target::this_machine());
}

#[test]
fn batches_and_blocks_are_cut_where_gnu_parallel_cuts_them() {
    compare(BATCHES_AND_PIPES, &Target::this_machine());
}

#[test]
fn tasks_run_and_print_as_with_gnu_parallel() {
    compare(RUNNING, &Target::this_machine());
}

#[test]
fn job_logs_and_results_have_gnu_parallels_formats() {
    compare(RECORDS, &Target::this_machine());
}

#[test]
fn lines_like_gnu_parallels_examples_give_the_same_output() {
    compare(EXAMPLES, &Target::this_machine());
}
