//! Limits on the names and the lists in a request.

use paceline_protocol::Invalid;

const MAX_NAME_CHARACTERS: usize = 256;
const MAX_LABELS: usize = 64;

pub fn check_name(field: &str, name: &str) -> Result<(), Invalid> {
    if name.is_empty() || name.chars().count() > MAX_NAME_CHARACTERS {
        Err(Invalid::field(
            field,
            format!("must have 1 to {MAX_NAME_CHARACTERS} characters"),
        ))
    } else if name.contains(char::is_control) {
        Err(Invalid::field(
            field,
            format!("{name:?} holds a control character"),
        ))
    } else {
        Ok(())
    }
}

pub fn check_labels(field: &str, labels: &[String]) -> Result<(), Invalid> {
    check_length(field, labels.len(), MAX_LABELS)?;
    labels.iter().try_for_each(|label| check_name(field, label))
}

pub fn check_length(field: &str, length: usize, most: usize) -> Result<(), Invalid> {
    if length > most {
        return Err(Invalid::field(
            field,
            format!("has {length} entries; the most is {most}"),
        ));
    }
    Ok(())
}
