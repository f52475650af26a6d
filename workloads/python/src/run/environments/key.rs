//! What tells one environment from another.

use std::collections::{BTreeMap, BTreeSet};

use paceline_protocol::UserName;
use paceline_usercode::environment::Variables;
use serde_json::json;

use crate::run::{cache_folder, pythons::Facts};

/// Variables with these prefixes tell an installer where to look, or a package how to compile.
const VARIABLE_PREFIXES: [&str; 4] = ["UV_", "PIP_", "CMAKE_", "SKBUILD_"];
const COMPILER_VARIABLES: [&str; 6] = ["CC", "CXX", "CFLAGS", "CXXFLAGS", "CPPFLAGS", "LDFLAGS"];

/// `variables` are all that the installer gets. Users share no environment, since a function can
/// write to its own.
pub fn key_of(
    user: Option<&UserName>,
    python: &Facts,
    lines: &[String],
    variables: &Variables,
) -> String {
    let description = json!({
        "user": user,
        "python": [python.executable.to_string_lossy(), python.build],
        "lines": normalised(lines),
        "variables": variables_that_matter(lines, variables),
    });
    cache_folder::name_for(description.to_string().as_bytes())
}

/// The options in their order, which matters for indexes. Then the requirements, in any order.
fn normalised(lines: &[String]) -> Vec<String> {
    let is_option = |line: &&String| line.starts_with('-');
    let requirements = lines.iter().filter(|line| !is_option(line));
    let requirements: BTreeSet<_> = requirements.map(|line| one_spelling(line)).collect();
    let options = lines.iter().filter(is_option).cloned();
    options.chain(requirements).collect()
}

/// Writes a name and its versions as installers compare them. A URL or a marker stays as it is.
fn one_spelling(requirement: &str) -> String {
    let is_in_name =
        |character: char| character.is_ascii_alphanumeric() || "-_.".contains(character);
    let name_end = requirement.find(|character| !is_in_name(character));
    let (name, rest) = requirement.split_at(name_end.unwrap_or(requirement.len()));
    let has_only_versions = rest
        .chars()
        .all(|it| is_in_name(it) || " <>=!~,*+[]".contains(it));
    let begins_as_versions = rest.is_empty()
        || rest
            .trim_start()
            .starts_with(['<', '>', '=', '!', '~', '[']);
    if !has_only_versions || !begins_as_versions || rest.contains(" -") {
        return requirement.into();
    }
    name.to_ascii_lowercase().replace(['_', '.'], "-") + &rest.replace(' ', "")
}

fn variables_that_matter(lines: &[String], variables: &Variables) -> BTreeMap<String, String> {
    let mut found = BTreeMap::new();
    for (name, value) in variables {
        let name = name.to_string_lossy();
        let reference = format!("${{{name}}}");
        let matters = VARIABLE_PREFIXES
            .iter()
            .any(|prefix| name.starts_with(prefix))
            || COMPILER_VARIABLES.contains(&&*name)
            || lines.iter().any(|line| line.contains(&reference));
        if matters {
            found.insert(name.into(), value.to_string_lossy().into());
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    fn normal(lines: &[&str]) -> Vec<String> {
        let lines: Vec<String> = lines.iter().map(|&line| line.into()).collect();
        normalised(&lines)
    }

    #[test]
    fn the_order_and_the_spelling_of_requirements_do_not_matter() {
        assert_eq!(
            normal(&["b", "--pre", "Scikit_Learn >= 1.0, < 2", "b"]),
            normal(&["--pre", "scikit-learn>=1.0,<2", "B"])
        );
    }

    #[test]
    fn what_could_install_something_else_matters() {
        let pairs: [[&[&str]; 2]; 5] = [
            [&["a==1.0"], &["a==1-0"]],
            [&["a b"], &["ab"]],
            [
                &["a @ https://example.org/A.whl"],
                &["a @ https://example.org/a.whl"],
            ],
            [&["a; os_name == 'a b'"], &["a; os_name == 'ab'"]],
            [&["-f /one", "-f /two"], &["-f /two", "-f /one"]],
        ];
        for [one, other] in pairs {
            assert_ne!(normal(one), normal(other));
        }
    }

    #[test]
    fn only_variables_that_an_installer_reads_matter_and_the_last_value_counts() {
        let set = [
            ("PIP_INDEX_URL", "a"),
            ("HOST", "b"),
            ("SEED", "c"),
            ("PIP_INDEX_URL", "d"),
        ];
        let variables = set.map(|(name, value)| (name.into(), value.into())).into();
        let found = variables_that_matter(&["-i https://${HOST}/".into()], &variables);
        assert_eq!(json!(found), json!({"HOST": "b", "PIP_INDEX_URL": "d"}));
    }
}
