//! Compares today's reply with a recorded one. Today's may have more fields, and nothing else may differ.

use std::{collections::BTreeMap, mem::discriminant};

use serde_json::{Value, json};

use crate::{
    recording::Body,
    support::{assert_none, assert_noticed},
};

/// Fields that depend on timing in any replay. They must be there, with the same type or null.
const MEASUREMENTS: &[&str] = &[
    "alerts",
    "chunks_per_second",
    "elapsed_seconds",
    "eta_seconds",
    "history",
    "items_per_second",
    "last_seen_at",
    "mean_wait_seconds",
    "rates",
    "recall",
    "slot_seconds",
    "time_limit_seconds",
    "waiting_reason",
];

/// What to expect of timestamps.
#[derive(Clone, Copy, PartialEq)]
pub enum Times {
    /// They come from the release's data, and must be the same.
    Stored,
    /// They are made during the replay, so only their type must be the same.
    New,
}

/// The values that the recording's placeholders stand for in this replay.
#[derive(Clone, Default)]
pub struct Placeholders(BTreeMap<String, String>);

impl Placeholders {
    pub fn set(&mut self, placeholder: &str, value: &str) {
        self.0.insert(placeholder.into(), value.into());
    }

    pub fn fill(&self, text: &str) -> String {
        let mut filled = text.to_owned();
        for (placeholder, value) in &self.0 {
            if filled.contains(placeholder) {
                filled = filled.replace(placeholder, value);
            }
        }
        filled
    }

    /// A placeholder takes the first value that is seen in its place, and must then keep it.
    fn matches(&mut self, placeholder: &str, value: &str) -> bool {
        self.0.entry(placeholder.into()).or_insert(value.into()) == value
    }
}

/// One comparison of two replies.
pub struct Comparison {
    times: Times,
    /// Those that were known before, and those that this reply has given a value.
    pub placeholders: Placeholders,
    pub breaks: Vec<String>,
}

impl Comparison {
    pub fn new(times: Times, placeholders: Placeholders) -> Self {
        Self {
            times,
            placeholders,
            breaks: Vec::new(),
        }
    }

    pub fn body(&mut self, recorded: &Body, today: &[u8]) {
        let is_same = match recorded {
            Body::Json(recorded) => match serde_json::from_slice(today) {
                Ok(today) => return self.value("reply", recorded, &today),
                Err(_) => false,
            },
            Body::Text(text) => text.as_bytes() == today,
            Body::Bytes(png) if png.starts_with(b"\x89PNG") => pixels(png) == pixels(today),
            Body::Bytes(bytes) => bytes == today,
        };
        if !is_same {
            let start = String::from_utf8_lossy(&today[..today.len().min(500)]);
            self.breaks.push(format!("the body is another: {start:?}"));
        }
    }

    fn value(&mut self, place: &str, recorded: &Value, today: &Value) {
        let is_same = match (recorded, today) {
            (Value::Object(recorded), Value::Object(today)) => {
                for (name, recorded) in recorded {
                    self.field(place, name, recorded, today.get(name));
                }
                true
            }
            (Value::Array(recorded), Value::Array(today)) if recorded.len() == today.len() => {
                for (index, recorded) in recorded.iter().enumerate() {
                    self.value(&format!("{place}[{index}]"), recorded, &today[index]);
                }
                true
            }
            (Value::String(recorded), Value::String(today)) if is_placeholder(recorded) => {
                self.placeholders.matches(recorded, today)
            }
            _ => recorded == today,
        };
        if !is_same {
            self.differs(place, recorded, today);
        }
    }

    fn field(&mut self, parent: &str, name: &str, recorded: &Value, today: Option<&Value>) {
        let place = format!("{parent}.{name}");
        let Some(today) = today else {
            return self.breaks.push(format!("{place} is missing"));
        };
        let is_same_type = discriminant(recorded) == discriminant(today);
        let is_new_time = self.times == Times::New && (name.ends_with("_at") || name == "as_of");
        // A problem's `detail` is for people. Programs read its `code`.
        let is_prose = place == "reply.detail";

        let is_acceptable = if MEASUREMENTS.contains(&name) {
            is_same_type || recorded.is_null() || today.is_null()
        } else if is_new_time || is_prose {
            is_same_type
        } else {
            return self.value(&place, recorded, today);
        };
        if !is_acceptable {
            self.differs(&place, recorded, today);
        }
    }

    fn differs(&mut self, place: &str, recorded: &Value, today: &Value) {
        self.breaks
            .push(format!("{place} was {recorded}, and is {today}"));
    }
}

fn is_placeholder(text: &str) -> bool {
    text.starts_with('<') && text.ends_with('>')
}

/// A picture's pixels, which stay the same when its compression changes.
fn pixels(png: &[u8]) -> Option<Vec<u8>> {
    let mut decoder = png::Decoder::new(std::io::Cursor::new(png));
    decoder.set_transformations(png::Transformations::EXPAND);
    let mut reader = decoder.read_info().ok()?;
    let mut pixels = vec![0; reader.output_buffer_size()?];
    reader.next_frame(&mut pixels).ok()?;
    Some(pixels)
}

#[test]
fn a_reply_may_gain_fields_but_not_lose_or_change_any() {
    let recorded = json!({
        "ids": ["<id 1>", "<id 1>"],
        "result": {"inside": 3, "error": null},
        "eta_seconds": 1.5,
        "created_at": "then",
    });
    let breaks = |times, field: &str, value: Value| {
        let mut today = recorded.clone();
        today[field] = value;
        let mut comparison = Comparison::new(times, Placeholders::default());
        comparison.body(&Body::Json(recorded.clone()), today.to_string().as_bytes());
        comparison.breaks
    };
    assert_none(&breaks(Times::Stored, "added", json!(1)));
    assert_none(&breaks(Times::Stored, "ids", json!(["a", "a"])));
    assert_none(&breaks(Times::Stored, "eta_seconds", json!(9.0)));
    assert_none(&breaks(Times::New, "created_at", json!("later")));

    for (field, value, noticed) in [
        ("ids", json!(["a", "b"]), "reply.ids[1] was"),
        ("ids", json!(["a"]), "reply.ids was"),
        ("result", json!({"inside": 3}), "result.error is missing"),
        ("result", json!({"inside": 4}), "inside was 3, and is 4"),
        ("eta_seconds", json!("soon"), "eta_seconds was 1.5"),
        ("created_at", json!(null), "created_at was"),
    ] {
        assert_noticed(&breaks(Times::New, field, value), noticed);
    }
    let moved = breaks(Times::Stored, "created_at", json!("later"));
    assert_noticed(&moved, "created_at was");
}

#[test]
fn a_changed_output_is_noticed() {
    for recorded in [Body::Text("a\n".into()), Body::Bytes(vec![0, 1])] {
        let mut comparison = Comparison::new(Times::New, Placeholders::default());
        comparison.body(&recorded, b"b\n");
        assert_noticed(&comparison.breaks, "the body is another");
    }
}
