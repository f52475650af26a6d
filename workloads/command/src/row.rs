//! An item that has named values: a combination of a `product`, or a row of a CSV.
//!
//! It is stored and sent as its values with a NUL between each two, since no value can hold one.

const SEPARATOR: u8 = 0;

pub fn join<V: AsRef<[u8]>>(values: impl IntoIterator<Item = V>) -> Vec<u8> {
    let mut row = Vec::new();
    for value in values {
        row.extend(value.as_ref());
        row.push(SEPARATOR);
    }
    row.pop();
    row
}

pub fn values(row: &[u8]) -> Vec<&[u8]> {
    row.split(|&byte| byte == SEPARATOR).collect()
}

/// The item as users see it, such as `lr=0.1 seed=3`. An item of a job that has no names is its own text.
pub fn text(names: &[String], row: Vec<u8>) -> Vec<u8> {
    if names.is_empty() {
        return row;
    }
    pairs(names, &row).join(&b' ')
}

/// What is the same for two items with the same named values, in whatever order their jobs have the names.
pub fn identity(names: &[String], row: Vec<u8>) -> Vec<u8> {
    if names.is_empty() {
        return row;
    }
    let mut pairs = pairs(names, &row);
    pairs.sort();
    // The empty first value tells this from any item that has no names.
    join([Vec::new()].into_iter().chain(pairs))
}

fn pairs(names: &[String], row: &[u8]) -> Vec<Vec<u8>> {
    let named = names.iter().zip(values(row));
    named
        .map(|(name, value)| [name.as_bytes(), b"=", value].concat())
        .collect()
}
