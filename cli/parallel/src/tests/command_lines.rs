//! Options and their values.

use std::time::Duration;

use proptest::{prelude::*, sample::select};

use super::{made_of, options, seeded, try_options};
use crate::{
    messages::text,
    options::{Block, Timeout, check, unescape},
};

const WORDS: &[&str] = &[
    "-k",
    "-j",
    "-n",
    "-N",
    "-l",
    "-i",
    "-I",
    "-s",
    "-d",
    "--block",
    "--halt",
    "--timeout",
    "--delay",
    "--pipe",
    "--pipe-part",
    "--trim",
    "--res",
    "--t",
    "--",
    "-",
    ":::",
    "::::+",
    "{=",
    "=}",
    "",
    "echo",
    "now,fail=1",
    "-é",
];

fn refusal(words: &[&str]) -> String {
    let checked = try_options(words).and_then(|options| check(&options));
    format!("{:#}", checked.unwrap_err())
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn any_command_line_is_read_or_refused(
        words in prop::collection::vec(
            prop_oneof![select(WORDS).prop_map(String::from), "[-+*.%0-9kKMish]{0,24}"],
            0..6,
        ),
    ) {
        let words: Vec<_> = words.iter().map(String::as_str).collect();
        let _ = try_options(&words).and_then(|options| check(&options));
    }

    #[test]
    fn bundled_letters_mean_the_same_as_separate_ones(letters in "[kqrv0mXt]{0,5}", jobs in 1..99u32) {
        let mut separate: Vec<_> = letters.chars().map(|letter| format!("-{letter}")).collect();
        separate.extend(["--jobs".to_owned(), jobs.to_string()]);
        let separate = options(&separate.iter().map(String::as_str).collect::<Vec<_>>());
        let bundled = options(&[&format!("-{letters}j{jobs}")]);
        prop_assert_eq!(format!("{bundled:?}"), format!("{separate:?}"));
    }

    #[test]
    fn a_size_is_its_number_times_its_unit(
        number in 1..100_000u64,
        (unit, factor) in select(&[("", 1), ("k", 1000), ("K", 1 << 10), ("mi", 1 << 20), ("G", 1 << 30)][..]),
    ) {
        let block = options(&["--block", &format!("{number}{unit}+2*3-1")]).pipe.block;
        prop_assert_eq!(block, Some(Block::Bytes(number * factor + 5)));
    }

    #[test]
    fn a_duration_is_the_sum_of_its_parts(hours in 0..99u64, minutes in 0..99u64, seconds in 1..99u64) {
        let timeout = options(&["--timeout", &format!("{hours}h{minutes}m{seconds}")]).running.timeout;
        let expected = Duration::from_secs(hours * 3600 + minutes * 60 + seconds);
        prop_assert_eq!(timeout, Some(Timeout::After(expected)));
    }

    #[test]
    fn every_byte_can_be_written_in_octal(bytes: Vec<u8>) {
        let escaped: String = bytes.iter().map(|byte| format!("\\{byte:03o}")).collect();
        prop_assert_eq!(unescape(escaped.as_bytes()), bytes);
    }

    #[test]
    fn options_end_at_the_command(word in made_of(b"-kj=x", 5)) {
        let options = options(&["echo", &text(&word)]);
        prop_assert_eq!(options.command, [b"echo".to_vec(), word]);
    }
}

#[test]
fn a_refusal_names_the_option_and_says_what_to_do() {
    for (words, expected) in [
        (
            &["-kS", "host"][..],
            "-S (--sshlogin) is not supported. Start a worker",
        ),
        (
            &["--round"],
            "--round (--round-robin) is not supported. Use --pipe",
        ),
        (&["--nice=5"], "--nice is not supported. Put `nice"),
        (&["echo", "{=", "s/a/b/", "=}"], "Perl expressions"),
        (&["--tagstring", "{=1=}"], "Perl expressions"),
        (&["--re"], "--re could be any of"),
        (&["--lab", "gpu"], "there is no option --lab"),
        (&["--tag=x"], "--tag takes no value"),
        (&["--halt", "now"], "--halt cannot be `now`: write it like"),
        (&["--pipe", "-a", "file", "wc"], "use --pipe-part"),
    ] {
        let refusal = refusal(words);
        assert!(refusal.contains(expected), "{refusal}");
    }
}

#[test]
fn an_option_without_effect_gets_a_warning() {
    for (words, expected) in [
        (
            &["--block", "1M"][..],
            "--block has no effect without --pipe",
        ),
        (&["--pipe", "-0", "wc"], "--null has no effect with --pipe"),
        (&["-u", "--tag"], "--tag has no effect with -u"),
        (&["--lb", "--results", "out"], "--line-buffer has no effect"),
        (&["--cleanup"], "--cleanup has no effect"),
    ] {
        let warnings = check(&options(words)).unwrap();
        assert!(warnings.concat().starts_with(expected), "{warnings:?}");
    }
}
