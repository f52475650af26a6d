//! Looks for command lines that are valid, but do something else than their user meant.

use std::{
    env,
    ffi::OsString,
    fs::File,
    io::{self, Seek},
    os::{fd::AsFd, unix::fs::FileTypeExt},
    path::Path,
};

use paceline_program::misuse;
use paceline_system::processes::is_input_another_programs_output;

/// The flags that take one path, and that users give a pattern such as `*.wav`.
const FLAGS_WITH_A_PATH: [&str; 3] = ["--item", "--file", "--items-file"];
/// The flags that take `NAME=VALUES`.
const FLAGS_WITH_A_NAME: [&str; 2] = ["--each", "--product"];

/// Refuses `--item *.sh -- wc {}`, in which the shell has made the second file the program.
pub fn check_for_spilt_pattern(command: &[String]) -> anyhow::Result<()> {
    let arguments: Vec<OsString> = env::args_os().collect();
    let [.., flag, value] = &arguments[..arguments.len().saturating_sub(command.len())] else {
        return Ok(());
    };
    if FLAGS_WITH_A_NAME.iter().any(|known| flag == known) {
        return check_for_spilt_values(&value.to_string_lossy(), command);
    }
    let value = Path::new(value);
    let Some(flag) = FLAGS_WITH_A_PATH
        .iter()
        .find(|known| flag == *known)
        .filter(|_| value.exists())
    else {
        return Ok(());
    };
    let files = command
        .iter()
        .take_while(|word| Path::new(word).exists())
        .count();
    let names_another_program = match &command[files..] {
        _ if files == 0 => false,
        [dashes, next, ..] if dashes == "--" => {
            Path::new(next).is_file() || is_on_path(next) || is_sibling(value, &command[0])
        }
        rest @ [next, ..] => {
            (is_on_path(next) || has_own_command(rest)) && is_sibling(value, &command[0])
        }
        [] => false,
    };
    if !names_another_program {
        return Ok(());
    }
    let advice = match *flag {
        "--item" => {
            "pipe the names to --items-file -, or use `paceline parallel COMMAND ::: PATTERN`"
        }
        "--file" => "repeat --file, or give their folder",
        _ => "join the files into one",
    };
    Err(misuse(format!(
        "{flag} takes one value, so {} would be run as the program; {advice}. If it is the program, put -- before it",
        command[0]
    )))
}

/// Refuses `--each n={1,2}`, which the shell makes `n=1 n=2`, and `--each f=a.sh b.sh -- wc {f}`.
fn check_for_spilt_values(axis: &str, command: &[String]) -> anyhow::Result<()> {
    let (Some((name, value)), Some(first)) = (axis.split_once('='), command.first()) else {
        return Ok(());
    };
    let is_another_value = first.starts_with(&format!("{name}="))
        || (is_sibling(Path::new(value), first)
            && Path::new(value).exists()
            && has_own_command(command));
    if !is_another_value {
        return Ok(());
    }
    Err(misuse(format!(
        "{first} would be run as the program; join the values with commas, as in --each {name}=a,b. \
         If it is the program, put -- before it"
    )))
}

/// Whether the words have a `--`, or a `-c` with a script, that was probably meant for `paceline`.
fn has_own_command(words: &[String]) -> bool {
    words.windows(2).any(|pair| {
        let is_script = ["-c", "--script"].contains(&&*pair[0]) && pair[1].contains(' ');
        is_script || pair[0] == "--"
    })
}

/// Whether one pattern may have given both names.
fn is_sibling(first: &Path, second: &str) -> bool {
    let second = Path::new(second);
    let is_alike = first.parent() == second.parent()
        || (first.extension().is_some() && first.extension() == second.extension());
    first != second && is_alike
}

fn is_on_path(program: &str) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    !program.contains('/') && env::split_paths(&path).any(|folder| folder.join(program).is_file())
}

/// Whether standard input has data that nothing has read, or another program prints into it.
pub fn has_unread_input() -> bool {
    let look = || -> io::Result<bool> {
        let mut input = File::from(io::stdin().as_fd().try_clone_to_owned()?);
        let metadata = input.metadata()?;
        if metadata.is_file() {
            return Ok(input.stream_position()? < metadata.len());
        }
        let kind = metadata.file_type();
        if !kind.is_fifo() && !kind.is_socket() {
            return Ok(false);
        }
        // A program before this one in a pipeline may be slow to print. A pipe that is merely
        // inherited is no program's output.
        Ok(rustix::io::ioctl_fionread(&input)? > 0 || is_input_another_programs_output()?)
    };
    look().unwrap_or(false)
}
