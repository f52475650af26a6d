//! Warnings about a command that is valid, but probably does not do what its user meant.

use crate::{
    fields::CommandLine,
    notes::Notes,
    placeholder::{Part, PathPart, Placeholder, braced_texts, is_awk_statement, parse_word},
    second_shell, shell,
    template::Over,
};

const INPUT_SEPARATORS: [&str; 4] = [":::", "::::", ":::+", "::::+"];
/// Those of its placeholders that have no position, as they stand between braces.
const OTHER_PLACEHOLDERS: [&str; 9] = ["#", "%", "##", "..", "...", "/..", "/...", "+/", "+."];

/// Adds the warnings for a job that has these items, with these names for their values.
pub fn add(warnings: &mut Notes, command: &CommandLine, over: Over, names: &[String]) {
    for text in command.texts() {
        for word in text
            .split_whitespace()
            .filter(|word| INPUT_SEPARATORS.contains(word))
        {
            warnings.add(&belongs_to_parallel(word));
        }
        for inside in braced_texts(text) {
            if Placeholder::read(inside, names).is_some() {
                continue;
            }
            if is_placeholder_of_parallel(inside) {
                warnings.add(&belongs_to_parallel(&format!("{{{inside}}}")));
            } else if !names.is_empty() && (looks_like_a_name(inside) || has_format(inside, names))
            {
                let known = names.join("}, {");
                warnings.add(&format!(
                    "{{{inside}}} stays plain text, since the placeholders are {{{known}}}"
                ));
            }
        }
    }
    if over == Over::Texts {
        let arguments = command.arguments();
        let words: Vec<_> = arguments
            .iter()
            .map(|text| parse_word(text, names))
            .collect();
        if let Some(program) = second_shell::find(&words, shell::script_position(&arguments)) {
            warnings.add(&format!(
                "{program} reads the item as code, so one with quotes, spaces or $ in it will go wrong; \
                 pass the item as an argument, as in sh -c 'echo \"$1\"' sh {{}}"
            ));
        }
    }
}

/// Warns of each name of a `product` that the command does not use, since its values all give the same run.
pub fn add_unused_names(warnings: &mut Notes, command: &CommandLine, names: &[String]) {
    let parts = command
        .texts()
        .iter()
        .flat_map(|text| parse_word(text, names));
    let mut is_used = vec![false; names.len()];
    for part in parts {
        match part {
            Part::Placeholder(Placeholder::Named(position, _)) => is_used[position] = true,
            // The whole item has every value.
            Part::Placeholder(_) => return,
            Part::Text(_) => {}
        }
    }
    for (name, _) in names.iter().zip(is_used).filter(|(_, is_used)| !is_used) {
        warnings.add(&format!(
            "the command has no {{{name}}}, so it runs the same way for each value of {name}"
        ));
    }
}

/// Points to `paceline parallel` if the command has one of its placeholders.
pub fn pointer_to_parallel(command: &CommandLine) -> Option<String> {
    let mut braced = command.texts().iter().flat_map(|text| braced_texts(text));
    let inside = braced.find(|inside| is_placeholder_of_parallel(inside))?;
    Some(belongs_to_parallel(&format!("{{{inside}}}")))
}

/// Whether it is a name with one of Python's formats, as in `{lr:.2f}`.
fn has_format(inside: &str, names: &[String]) -> bool {
    let name = inside.split([':', '!']).next().unwrap_or_default();
    names.iter().any(|known| known == name)
}

fn belongs_to_parallel(text: &str) -> String {
    format!(
        "{text} is plain text in a command job; for GNU parallel's meaning, use `paceline parallel`"
    )
}

fn is_placeholder_of_parallel(inside: &str) -> bool {
    let is_position = |name: &str| name.parse::<i32>().is_ok();
    let is_perl = inside.starts_with('=') && inside.ends_with('=');
    is_perl
        || OTHER_PLACEHOLDERS.contains(&inside)
        || PathPart::readings(inside).any(|(name, _)| is_position(name))
}

fn looks_like_a_name(inside: &str) -> bool {
    let is_in_name = |character: char| character.is_alphanumeric() || "_- ".contains(character);
    let name = inside.trim_end_matches(['.', '/']);
    name.starts_with(char::is_alphabetic) && name.chars().all(is_in_name) && !is_awk_statement(name)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    fn warnings_for(command: CommandLine, names: &[&str]) -> String {
        let names: Vec<_> = names.iter().map(|name| name.to_string()).collect();
        let mut warnings = Notes::default();
        add(&mut warnings, &command, Over::Texts, &names);
        warnings.shown().join("\n")
    }

    fn of_script(script: &str) -> String {
        warnings_for(CommandLine::Script(script.into()), &[])
    }

    fn of_arguments(arguments: &[&str]) -> String {
        warnings_for(
            CommandLine::Arguments(arguments.iter().map(|it| it.to_string()).collect()),
            &[],
        )
    }

    #[test]
    fn a_program_that_would_read_an_item_as_code_is_named() {
        let scripts = [
            ("bash -c 'echo {}'", "bash"),
            ("cd /; nice /bin/sh -ec \"wc {/}\"", "sh"),
            ("echo \"$(bash -c 'cat {}')\"", "bash"),
            ("if true; then eval echo {}; fi", "eval"),
            ("ssh -p 22 host ls {}", "ssh"),
            ("echo ls {} | sh", "sh"),
            ("bash <<END\nls {}\nEND", "bash"),
            ("python3.12 -c 'print(\"{}\")'", "python"),
            ("$SHELL -c \"echo {}\"", "sh"),
            ("f={}; sh -c \"echo ${f}\"", "sh"),
            ("for f in {items}; do eval echo $f; done", "eval"),
            ("trap \"echo {}\" EXIT", "trap"),
            ("awk 'BEGIN { system(\"echo {}\") }'", "awk"),
            ("ls | xargs -I% sh -c 'cp % {}'", "sh"),
        ];
        for (script, program) in scripts {
            assert!(
                of_script(script).starts_with(&format!("{program} reads")),
                "{script}"
            );
        }
        assert!(of_arguments(&["ssh", "host", "ls", "{}"]).starts_with("ssh reads"));
        assert!(of_arguments(&["sh", "-c", "sh -c 'ls {}'"]).starts_with("sh reads"));
    }

    #[test]
    fn a_command_that_is_safe_gets_no_warning() {
        let scripts = [
            "bash -c 'echo \"$1\"' sh {}",
            "bash run.sh {}",
            "ssh -i key {} uptime",
            "cat {} | sh",
            "export f={}; sh -c 'echo \"$f\"'; eval echo $foo",
            "awk -v name={} '{ print name }'",
            "echo eval {}",
            "python3 train.py -c {}",
            "python3 -c 'import sys; print(sys.argv)' {}",
            "echo ${2} ${#} {} {{2}} a:::b",
            "awk '{print}' {}",
        ];
        for script in scripts {
            assert_eq!(of_script(script), "", "{script}");
        }
        assert_eq!(of_arguments(&["nice", "bash", "-c", "echo {}"]), "");
    }

    #[test]
    fn the_words_of_gnu_parallel_and_misspelt_names_are_pointed_out() {
        for word in [
            "{2}",
            "{-1}",
            "{2/.}",
            "{#}",
            "{%}",
            "{= s/a/b/ =}",
            ":::",
            "::::+",
        ] {
            let warning = of_script(&format!("echo {{}} {word}"));
            assert!(
                warning.starts_with(word) && warning.contains("paceline parallel"),
                "{word}"
            );
        }
        let script = CommandLine::Script("awk '{print}' {lr/} {2} {sede}".into());
        let expected = "{sede} stays plain text, since the placeholders are {lr}, {2}, {seed}";
        assert_eq!(warnings_for(script, &["lr", "2", "seed"]), expected);
    }

    #[test]
    fn a_name_that_is_unused_or_has_a_format_is_pointed_out() {
        let script = CommandLine::Script("run {lr} {lr:.2f} ${seed}".into());
        let mut warnings = Notes::default();
        add_unused_names(&mut warnings, &script, &["lr".into(), "seed".into()]);
        assert!(
            warnings
                .shown()
                .concat()
                .starts_with("the command has no {seed}")
        );
        assert!(warnings_for(script, &["lr", "seed"]).starts_with("{lr:.2f} stays plain text"));
        let with_position = CommandLine::Script("echo {1}".into());
        assert!(
            pointer_to_parallel(&with_position)
                .unwrap()
                .contains("paceline parallel")
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_script_without_a_placeholder_has_no_item_to_misread(
            script in r#"(sh|ssh|eval|echo|-c|-p|<<|[ "'`$()|;\\é\n]){0,30}"#,
        ) {
            prop_assert_eq!(of_script(&script), "");
        }
    }
}
