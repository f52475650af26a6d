//! Limits on the names and the lists in a request.

use paceline_protocol::Invalid;

const MAX_NAME_CHARACTERS: usize = 256;
const MAX_LABELS: usize = 64;

pub fn check_name(field: &str, name: &str) -> Result<(), Invalid> {
    if name.is_empty() || name.chars().count() > MAX_NAME_CHARACTERS {
        let cause = format!("must have 1 to {MAX_NAME_CHARACTERS} characters");
        return Err(Invalid::field(field, cause));
    }
    if name.contains(char::is_control) {
        let cause = format!("{name:?} holds a control character");
        return Err(Invalid::field(field, cause));
    }
    Ok(())
}

pub fn check_optional_name(field: &str, name: Option<&str>) -> Result<(), Invalid> {
    match name {
        Some(name) => check_name(field, name),
        None => Ok(()),
    }
}

pub fn check_labels(field: &str, labels: &[String]) -> Result<(), Invalid> {
    check_length(field, labels.len(), MAX_LABELS)?;
    for label in labels {
        check_name(field, label)?;
    }
    Ok(())
}

pub fn check_length(field: &str, length: usize, most: usize) -> Result<(), Invalid> {
    if length > most {
        let cause = format!("has {length} entries; the most is {most}");
        return Err(Invalid::field(field, cause));
    }
    Ok(())
}
