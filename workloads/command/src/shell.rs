//! Placeholders in a shell's script. An item reaches the script as an argument, so it is never read
//! as code.

use crate::{
    placeholder::{Part, Placeholder, Word},
    script_rewriter::{self, variable_name},
};

const SHELLS: [&str; 7] = ["sh", "ash", "bash", "dash", "ksh", "mksh", "zsh"];

/// Which argument is the script of a `sh -c`, also behind a wrapper such as `nice` or `env`.
pub fn script_position(arguments: &[&str]) -> Option<usize> {
    (0..arguments.len())
        .filter(|&position| is_shell(arguments[position]))
        .find_map(|shell| script_after(arguments, shell))
}

pub fn is_shell(path: &str) -> bool {
    let name = path.rsplit_once('/').map_or(path, |(_, name)| name);
    SHELLS.contains(&name)
}

/// The position after the options of the shell at `arguments[shell]`, if `-c` is among them.
fn script_after(arguments: &[&str], shell: usize) -> Option<usize> {
    let mut position = shell + 1;
    let mut has_script = false;
    loop {
        let argument = arguments.get(position)?;
        if !argument.starts_with(['-', '+']) {
            return has_script.then_some(position);
        }
        position += 1;
        if argument.starts_with("--") {
            continue;
        }
        has_script |= argument.contains('c');
        // These options take a value, as in `-o pipefail`.
        if argument.contains(['o', 'O']) {
            position += 1;
        }
    }
}

/// Rewrites the script at `words[position]` to take its values from arguments, and adds those
/// arguments.
pub fn pass_values(words: &mut Vec<Word>, position: usize) -> Result<(), String> {
    let rewritten = script_rewriter::rewrite(&words[position])?;
    // The first argument after a script is its `$0`, and the next is `$1`.
    let first_argument = position + 2;
    if rewritten.placeholders.contains(&Placeholder::Items) && words.len() > first_argument {
        let cause = "{items} cannot be in a script that has other arguments; put it after them";
        return Err(cause.into());
    }

    // Each value moves from an argument to a variable, which leaves the script's own arguments as
    // they were. Only `{items}` stays, as `$@`.
    let mut script = String::new();
    for &placeholder in &rewritten.placeholders {
        if placeholder != Placeholder::Items {
            script += &format!("{}=$1; shift; ", variable_name(placeholder));
        }
    }
    script += &rewritten.checks;
    script += &rewritten.script;
    words[position] = vec![Part::Text(script)];

    if words.len() < first_argument {
        words.push(vec![Part::Text("sh".into())]);
    }
    for (offset, placeholder) in rewritten.placeholders.into_iter().enumerate() {
        words.insert(
            first_argument + offset,
            vec![Part::Placeholder(placeholder)],
        );
    }
    Ok(())
}
