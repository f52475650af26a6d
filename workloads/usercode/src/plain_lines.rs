//! Recognises the lines that need no shell, because starting one takes longer than many short commands.
//!
//! A line is plain only if it is a list of literal words and the shell's part in it is certain.

use std::{
    collections::HashSet,
    ffi::{OsStr, OsString},
    os::unix::ffi::{OsStrExt, OsStringExt},
    path::Path,
};

/// The keywords and built-in commands of bash and dash.
const SHELL_WORDS: &str = ". : [ alias bg bind break builtin caller case cd chdir command compgen \
    complete compopt continue coproc declare dirs disown do done echo elif else enable esac eval \
    exec exit export false fc fg fi for function getopts hash help history if in jobs kill let \
    local logout mapfile popd printf pushd pwd read readarray readonly return select set shift \
    shopt source suspend test then time times trap true type typeset ulimit umask unalias unset \
    until wait while";

/// With any of these variables set, a shell runs other code first or follows other rules.
const SHELL_SETTINGS: [&str; 6] = [
    "BASH_ENV",
    "BASHOPTS",
    "SHELLOPTS",
    "POSIXLY_CORRECT",
    "EXECIGNORE",
    "BASH_COMPAT",
];

/// These built-in commands do the same as the programs in `/bin`, unless they are given an option.
const ALSO_PROGRAMS: [&[u8]; 3] = [b"echo", b"true", b"false"];

pub struct PlainLines {
    pub is_bash: bool,
    functions: HashSet<Vec<u8>>,
}

impl PlainLines {
    /// `variables` are the names of those that the shell would get. Gives `None` if every line needs this shell.
    pub fn new(shell: &Path, variables: impl Iterator<Item = OsString>) -> Option<Self> {
        let is_bash = shell.file_name()? == "bash";
        if !is_bash && shell.canonicalize().ok()?.file_name()? != "dash" {
            return None;
        }
        let mut functions = HashSet::new();
        for name in variables {
            if SHELL_SETTINGS.iter().any(|setting| name == *setting) {
                return None;
            }
            functions.extend(function_name(&name).map(Vec::from));
        }
        Some(Self { is_bash, functions })
    }

    /// The program that the shell would only find and become, and then its arguments.
    ///
    /// If that cannot be started, give the line to the shell, which runs it or says why it cannot.
    pub fn arguments(&self, line: &[u8]) -> Option<Vec<OsString>> {
        let mut words = literal_words(line)?;
        let (name, arguments) = words.split_first()?;
        if self.functions.contains(name) || name.iter().any(|byte| b"=%".contains(byte)) {
            return None;
        }
        if SHELL_WORDS.split(' ').any(|word| word.as_bytes() == name) {
            let has_option = arguments.first().is_some_and(|word| word.starts_with(b"-"));
            // The `echo` of dash reads a backslash as an escape.
            let has_escape = !self.is_bash && line.contains(&b'\\');
            if has_option || has_escape || !ALSO_PROGRAMS.contains(&&name[..]) {
                return None;
            }
            words[0] = [b"/bin/", &name[..]].concat();
        }
        Some(words.into_iter().map(OsString::from_vec).collect())
    }
}

/// The name of the function, if this is the variable in which bash exports one.
pub fn function_name(variable: &OsStr) -> Option<&[u8]> {
    let name = variable.as_bytes().strip_prefix(b"BASH_FUNC_")?;
    name.strip_suffix(b"%%")
        .or_else(|| name.strip_suffix(b"()"))
}

/// The words of a command in which a shell would expand nothing and see no operator.
pub fn literal_words(mut command: &[u8]) -> Option<Vec<Vec<u8>>> {
    let mut words = Vec::new();
    let mut word: Option<Vec<u8>> = None;
    while let [byte, rest @ ..] = command {
        command = rest;
        match byte {
            b' ' => words.extend(word.take()),
            b'\'' | b'"' => {
                let length = rest.iter().position(|closing| closing == byte)?;
                let (quoted, after) = rest.split_at(length);
                if *byte == b'"' && quoted.iter().any(|byte| b"$`\\".contains(byte)) {
                    return None;
                }
                word.get_or_insert_default().extend_from_slice(quoted);
                command = &after[1..];
            }
            _ if byte.is_ascii_alphanumeric() || b"-_.+/,:@%=".contains(byte) => {
                word.get_or_insert_default().push(*byte);
            }
            _ => return None,
        }
    }
    words.extend(word);
    Some(words)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn for_bash(variables: &[&str]) -> Option<PlainLines> {
        PlainLines::new(Path::new("bash"), variables.iter().map(OsString::from))
    }

    #[test]
    fn a_line_is_plain_only_if_the_shell_has_no_part_in_it() {
        let plain = for_bash(&["HOME", "BASH_FUNC_sort%%"]).unwrap();
        let arguments = |line: &str| plain.arguments(line.as_bytes());
        assert_eq!(arguments("wc -l 'a b'").unwrap(), ["wc", "-l", "a b"]);
        assert_eq!(arguments("echo a").unwrap(), ["/bin/echo", "a"]);
        for line in [
            "sort a",
            "wc a > b",
            "wc $a",
            "A=1 wc",
            "cd a",
            "echo -e a",
            "",
        ] {
            assert_eq!(arguments(line), None, "{line}");
        }
        assert!(for_bash(&["BASH_ENV"]).is_none());
    }
}
