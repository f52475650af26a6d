//! Which variables and functions go to a fleet.

use crate::variables::{Needs, choose};

const EXPORTED: &[(&str, &str)] = &[
    ("BASH_FUNC_outer%%", "() { inner $HOME ${#DEEP}; }"),
    ("BASH_FUNC_inner%%", "() { echo $PACELINE_TOKEN; }"),
    ("BASH_FUNC_other%%", "() { :; }"),
    ("DEEP", "$SECRET other"),
    ("HOME", "/home"),
    ("NAME", ""),
    ("NAME2", ""),
    ("PACELINE_TOKEN", ""),
    ("SECRET", ""),
];

fn chosen(needs: Needs<'_>) -> String {
    let exported = EXPORTED
        .iter()
        .map(|(name, value)| (name.into(), value.into()));
    let names = choose(&exported.collect(), &needs).into_keys();
    let names: Vec<_> = names.map(|name| name.into_string().unwrap()).collect();
    names
        .join(" ")
        .replace("BASH_FUNC_", "")
        .replace("%%", "()")
}

#[test]
fn a_command_takes_the_functions_and_variables_that_it_uses() {
    let code = b"outer ${NAME2} SECRET others";
    let needs = Needs {
        code,
        ..Needs::default()
    };
    assert_eq!(chosen(needs), "inner() outer() DEEP NAME2");
}

#[test]
fn lines_that_are_commands_take_every_function() {
    let needs = Needs {
        has_unknown_code: true,
        ..Needs::default()
    };
    assert_eq!(chosen(needs), "inner() other() outer() DEEP");
}

#[test]
fn env_can_name_anything_but_pacelines_own_variables() {
    let named = &["HOME", "other", "PACELINE_TOKEN"].map(Vec::from);
    let needs = Needs {
        named,
        ..Needs::default()
    };
    assert_eq!(chosen(needs), "other() HOME");
}

#[test]
fn an_underscore_takes_all_that_was_not_recorded() {
    let needs = Needs {
        named: &[b"_".to_vec()],
        ignored: b"SECRET\nother\n",
        ..Needs::default()
    };
    assert_eq!(chosen(needs), "inner() outer() DEEP NAME NAME2");
}
