//! Quoting, placeholders, and the commands that need no shell.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt, path::Path, process::Command};

use paceline_usercode::plain_lines::literal_words;
use proptest::{collection::vec, prelude::*};

use super::{made_of, options, seeded};
use crate::{
    bytes::Bytes,
    quoting::Dialect,
    template::{Header, Style, Syntax, Template, Values},
    templates::Templates,
};

const AWKWARD: &[u8] = b"ab '\"\\$`*~#!;=\n\t{}-\xff";

/// The words that this shell makes of the text.
fn words_for(shell: &str, text: &[u8]) -> Vec<Bytes> {
    let script = [br"printf '%s\0' first ", text].concat();
    let mut command = Command::new(shell);
    let output = command
        .arg("-c")
        .arg(OsStr::from_bytes(&script))
        .output()
        .unwrap();
    let words = output
        .stdout
        .strip_suffix(b"\0")
        .unwrap()
        .split(|byte| *byte == 0);
    words.skip(1).map(Vec::from).collect()
}

fn values(arguments: &[Bytes]) -> Values<'_> {
    Values {
        arguments,
        ..Values::default()
    }
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn a_shell_reads_a_quoted_argument_as_it_was(arguments in vec(made_of(AWKWARD, 6), 1..6)) {
        let quoted: Vec<_> = arguments.iter().map(|word| Dialect::Posix.quote(word)).collect();
        let text = quoted.join(&b' ');
        prop_assert_eq!(&words_for("sh", &text), &arguments);
        prop_assert_eq!(&words_for("bash", &text), &arguments);
        prop_assert_eq!(literal_words(&text), Some(arguments));
    }
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn words_that_count_as_literal_are_what_bash_makes_of_them(text in made_of(b"aaa   ''\"\"=:,\\$*~#{", 6)) {
        if let Some(words) = literal_words(&text) {
            prop_assert_eq!(words, words_for("bash", &text));
        }
    }

    #[test]
    fn any_template_is_filled_in_or_refused(text in made_of(b"{{{}}}/.#%:-^,+019a( ", 10), argument in made_of(b"a./\n", 5)) {
        let syntax = Syntax::new(&options(&["--plus"]));
        if let Ok(template) = Template::text(&text, &syntax, Style::default()) {
            template.expand(&values(&[argument]));
        }
    }

    #[test]
    fn the_parts_of_a_path_make_the_path_again(path in "[ab.]{1,3}/[ab.]{0,3}\\.[ab]{1,2}") {
        let options = options(&["--plus", "echo", "{+/}/{/.}.{+.}"]);
        let templates = Templates::new(&options, Path::new("sh"), &Header::default()).unwrap();
        let command = templates.command.expand(&values(&[path.clone().into()]));
        prop_assert_eq!(literal_words(&command).unwrap(), [b"echo".to_vec(), path.into()]);
    }
}
