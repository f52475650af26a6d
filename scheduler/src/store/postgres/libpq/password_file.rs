//! Looks a password up in `.pgpass`, whose lines are `HOST:PORT:DATABASE:USER:PASSWORD`.

use std::{mem, os::unix::fs::PermissionsExt, path::Path};

use paceline_protocol::decode_text;

/// The host, the port, the database and the user of a connection.
pub type Login<'a> = [&'a str; 4];

/// Gives `None` if no line matches, and an error if the file must not or cannot be used.
pub fn read(path: &Path, login: Login<'_>) -> Result<Option<Vec<u8>>, String> {
    let metadata = path.metadata().map_err(|error| error.to_string())?;
    if !metadata.is_file() {
        return Err("it is not a plain file".into());
    }
    if metadata.permissions().mode() & 0o077 != 0 {
        return Err("other users have access to it; run chmod 600 on it".into());
    }
    let bytes = std::fs::read(path).map_err(|error| error.to_string())?;
    // An editor may have added a byte-order mark. A file that is not Unicode is taken byte for byte.
    Ok(match decode_text(&bytes) {
        Ok(text) => find(text.as_bytes(), login),
        Err(_) => find(&bytes, login),
    })
}

/// Gives the password of the first line that matches.
pub fn find(file: &[u8], login: Login<'_>) -> Option<Vec<u8>> {
    for line in file.split(|&byte| byte == b'\n' || byte == b'\r') {
        if line.starts_with(b"#") {
            continue;
        }
        let mut fields = split_fields(line);
        let mut pairs = fields.iter().zip(login);
        if fields.len() > login.len() && pairs.all(|(field, value)| field.matches(value)) {
            return Some(fields.swap_remove(login.len()).bytes);
        }
    }
    None
}

#[derive(Default)]
struct Field {
    /// Without the backslashes that escape.
    bytes: Vec<u8>,
    has_escape: bool,
}

impl Field {
    fn matches(&self, value: &str) -> bool {
        let is_wildcard = self.bytes == b"*" && !self.has_escape;
        is_wildcard || self.bytes == value.as_bytes()
    }
}

fn split_fields(line: &[u8]) -> Vec<Field> {
    let mut fields = Vec::new();
    let mut field = Field::default();
    let mut bytes = line.iter().copied();
    while let Some(byte) = bytes.next() {
        match byte {
            b':' => fields.push(mem::take(&mut field)),
            b'\\' => {
                field.has_escape = true;
                field.bytes.push(bytes.next().unwrap_or(byte));
            }
            _ => field.bytes.push(byte),
        }
    }
    fields.push(field);
    fields
}
