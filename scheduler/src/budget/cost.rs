//! Estimates from its text how much memory a body of JSON will take, without parsing it.
//!
//! Size alone says little: as a tree, `[[0],[0]]` takes a hundred times its size and a long string only its own.

/// A byte may be in the body, its decoded text, a parsed string, a record and the database driver's buffers.
const PER_BYTE: u64 = 5;
/// A node of the tree, spare room in its list, and the typed value that is made of it.
const PER_VALUE: u64 = 170;
const PER_KEY: u64 = 150;
/// A list or a map starts with room for a few entries.
const PER_ARRAY: u64 = 300;
const PER_OBJECT: u64 = 600;
/// An object may be a job of a pipeline, which becomes a draft, statements and a part of the engine.
const PER_JOB: u64 = 3000;
const MOST_JOBS: u64 = 100_000;

pub fn json_cost(body: &[u8]) -> u64 {
    // In UTF-16 a quote's byte can be half of another character. So there, what is in strings is counted too.
    let is_utf16 = body.iter().take(4).any(|&byte| byte == 0);
    let mut cost = PER_VALUE + PER_BYTE * body.len() as u64;
    let mut objects = 0;
    let mut unread = body;
    while let [byte, rest @ ..] = unread {
        unread = rest;
        match byte {
            b'"' if !is_utf16 => unread = after_string(rest),
            b',' => cost += PER_VALUE,
            b':' => cost += PER_KEY,
            b'[' => cost += PER_ARRAY + PER_VALUE,
            b'{' => objects += 1,
            _ => {}
        }
    }
    cost + (PER_OBJECT + PER_VALUE) * objects + PER_JOB * objects.min(MOST_JOBS)
}

/// What follows the quote that closes a string.
fn after_string(mut text: &[u8]) -> &[u8] {
    loop {
        let plain_bytes = memchr::memchr2(b'"', b'\\', text).unwrap_or(text.len());
        match &text[plain_bytes..] {
            [b'\\', _, rest @ ..] => text = rest,
            [b'"', rest @ ..] => return rest,
            _ => return &[],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::json_cost;

    #[test]
    fn signs_cost_nothing_in_a_string_and_cannot_hide_behind_one() {
        let cost = |text: &str| json_cost(text.as_bytes());
        assert_eq!(cost(r#"["[{,:\"\\",0]"#), cost(r#"["abcdefgh",0]"#));

        // In UTF-16, the first byte of U+0122 is that of a quote.
        let nested = format!("[\"\u{122}\",{}0]", "[0],".repeat(100));
        let utf16: Vec<u8> = nested.encode_utf16().flat_map(u16::to_le_bytes).collect();
        assert!(json_cost(&utf16) >= cost(&nested));
    }
}
