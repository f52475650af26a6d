//! A job's `requirements`: the lines of a requirements file.
//!
//! One form of line is Paceline's own. `--constraint numpy<2` gives a constraint itself, not a file of them.

use paceline_protocol::Invalid;

/// They go out with every chunk. A lock file with the hashes of some hundred packages fits.
const MAX_BYTES: usize = 512 << 10;
const HIDDEN: &str = "****";
const CONSTRAINT: &str = "--constraint ";
/// These name a file, which only the submitter has.
const FILE_OPTIONS: [&str; 4] = ["-r", "--requirement", "-c", "--constraint"];

/// Gives the lines without the space around them, and without those that are empty or comments.
pub fn check(given: Vec<String>) -> Result<Vec<String>, Invalid> {
    let refuse = |cause| Err(Invalid::field("requirements", cause));
    if given.iter().map(|line| line.len() + 1).sum::<usize>() > MAX_BYTES {
        return refuse(format!("hold more than {MAX_BYTES} bytes"));
    }
    let mut lines = Vec::new();
    for line in &given {
        let line = line.trim();
        let shown = || without_secrets(line);
        if line.contains(is_line_break_or_control) || line.ends_with('\\') {
            return refuse(format!("{:?} is not one whole line", shown()));
        }
        if names_a_file(line) {
            let advice = "a worker does not have that file, so give its lines instead";
            return refuse(format!("{:?} cannot be used: {advice}", shown()));
        }
        if !line.is_empty() && !line.starts_with('#') {
            lines.push(line.into());
        }
    }
    Ok(lines)
}

/// pip ends a line wherever Python's `splitlines` does.
fn is_line_break_or_control(character: char) -> bool {
    matches!(character, '\u{2028}' | '\u{2029}') || (character.is_control() && character != '\t')
}

fn names_a_file(line: &str) -> bool {
    let mut options = FILE_OPTIONS.iter();
    options.any(|option| line.starts_with(option))
        && !line.contains("://")
        && !line.starts_with(CONSTRAINT)
}

/// Hides the user, the password and the query of every URL in a text. Any of them may be a token.
pub fn without_secrets(text: &str) -> String {
    let mut shown = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once("://") {
        shown.push_str(before);
        shown.push_str("://");
        let url_end = after.find(char::is_whitespace).unwrap_or(after.len());
        let (mut url, after_url) = after.split_at(url_end);
        let host_end = url.find('/').unwrap_or(url.len());
        if let Some(at) = url[..host_end].rfind('@') {
            shown.push_str(HIDDEN);
            url = &url[at..];
        }
        if let Some((place, _query)) = url.split_once('?') {
            shown.push_str(place);
            shown.push('?');
            shown.push_str(HIDDEN);
            rest = after_url;
        } else {
            // Another URL may follow with no space between, as in a list.
            let host_length = url.find('/').unwrap_or(url.len());
            shown.push_str(&url[..host_length]);
            rest = &after[url_end - url.len() + host_length..];
        }
    }
    shown + rest
}

pub fn all_without_secrets(lines: &[String]) -> Vec<String> {
    lines.iter().map(|line| without_secrets(line)).collect()
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select};

    use super::*;

    #[test]
    fn only_the_secret_parts_of_urls_are_hidden() {
        let cases = [
            ("numpy>=2 ; os_name == 'posix'", None),
            ("a @ git+https://example.org/a.git@v1#egg=a", None),
            (
                "--index-url https://me:p@ss@example.org/simple # ours",
                Some("--index-url https://****@example.org/simple # ours"),
            ),
            (
                "a @ https://example.org/a.whl?signature=x ; os_name == 'posix'",
                Some("a @ https://example.org/a.whl?**** ; os_name == 'posix'"),
            ),
            (
                "http://t@one.example/,http://t@two.example/",
                Some("http://****@one.example/,http://****@two.example/"),
            ),
        ];
        for (line, shown) in cases {
            assert_eq!(without_secrets(line), shown.unwrap_or(line));
        }
    }

    #[test]
    fn lines_are_tidied_and_those_that_a_worker_cannot_use_are_refused() {
        let check_one = |line: &str| check(vec![line.into()]);
        assert_eq!(check_one(" a==1\n").unwrap(), ["a==1"]);
        assert!(check_one("# a note").unwrap().is_empty());
        assert!(check_one("--require-hashes").is_ok());
        assert!(check_one("--constraint numpy<2").is_ok());
        for line in [
            "a\nb",
            "a\u{2028}b",
            "a \\",
            "-r base.txt",
            "--constraint=pins.txt",
        ] {
            assert!(check_one(line).is_err(), "{line}");
        }
    }

    proptest! {
        #![proptest_config(crate::frames::tests::config())]

        #[test]
        fn a_password_is_hidden_whatever_stands_before_it(
            parts in vec(select(&["://", "/", "@", "?", " ", "é", "a", ":"][..]), 0..12),
        ) {
            let text = parts.concat() + " https://me:secret@example.org/";
            prop_assert!(without_secrets(&text).ends_with(" https://****@example.org/"));
        }
    }
}
