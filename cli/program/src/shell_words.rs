//! Writes words so that `sh` reads them back unchanged.

/// The text as one word, in quotes only if it needs them.
pub fn shell_quote(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-+:,@=".contains(c);
    // In zsh, a word that starts with `=` names a program.
    if !text.is_empty() && !text.starts_with('=') && text.chars().all(is_plain) {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// The words, quoted and separated by spaces.
pub fn shell_join(words: &[impl AsRef<str>]) -> String {
    let quoted: Vec<_> = words.iter().map(|it| shell_quote(it.as_ref())).collect();
    quoted.join(" ")
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 64,
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn a_shell_reads_the_same_words(words in prop::collection::vec("[ -~\n\té]{0,12}", 1..6)) {
            let script = format!(r"printf '%s\0' {}", shell_join(&words));
            let printed = Command::new("sh").args(["-c", &script]).output().unwrap().stdout;
            prop_assert_eq!(String::from_utf8(printed).unwrap(), words.join("\0") + "\0");
        }
    }
}
