//! Compares a JSON schema of the released OpenAPI document with today's.

use serde_json::{Map, Value};

/// Who writes the value, which decides what may change.
#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    /// A released client writes it, so today's schema must accept all that the released one did.
    Request,
    /// A released client reads it, so today's schema must promise all that the released one did.
    Response,
}

/// Keywords that limit a value. A request's may be dropped, but not added or changed.
const LIMITS: &[&str] = &[
    "exclusiveMaximum",
    "exclusiveMinimum",
    "format",
    "maxItems",
    "maxLength",
    "maximum",
    "minItems",
    "minLength",
    "minimum",
    "pattern",
];

/// The released client reads an unknown problem `code` as `internal`. It refuses any other unknown value.
const OPEN_ENUM: &str = "application/problem+json.code";

/// One form that a value may take: a schema with one type, and no `$ref`, `oneOf` or `allOf`.
type Form = Map<String, Value>;

/// The two documents, in which references are looked up.
#[derive(Clone, Copy)]
pub struct Schemas<'a> {
    pub released: &'a Value,
    pub today: &'a Value,
    pub direction: Direction,
}

impl Schemas<'_> {
    /// Each way in which the change from `old` to `new` would break a released client.
    pub fn breaks(&self, place: &str, old: &Value, new: &Value) -> Vec<String> {
        let old_forms = forms(self.released, old);
        let new_forms = forms(self.today, new);
        // Each form that the writer may send needs a form that the reader takes.
        let mut breaks = Vec::new();
        match self.direction {
            Direction::Request => {
                for old in &old_forms {
                    let tries = new_forms
                        .iter()
                        .map(|new| self.form_breaks(place, old, new));
                    breaks.extend(closest(place, old, tries));
                }
            }
            Direction::Response => {
                for new in &new_forms {
                    let tries = old_forms
                        .iter()
                        .map(|old| self.form_breaks(place, old, new));
                    breaks.extend(closest(place, new, tries));
                }
            }
        }
        breaks
    }

    /// `None` if the two forms have different types.
    fn form_breaks(&self, place: &str, old: &Form, new: &Form) -> Option<Vec<String>> {
        let reader = match self.direction {
            Direction::Request => new,
            Direction::Response => old,
        };
        if reader.is_empty() {
            return Some(Vec::new());
        }
        if old.get("type") != new.get("type") {
            return None;
        }
        let mut breaks = self.enum_breaks(place, old, new);
        breaks.extend(self.limit_breaks(place, old, new));
        breaks.extend(self.field_breaks(place, old, new));
        for keyword in ["items", "additionalProperties"] {
            if let (Some(old), Some(new)) = (old.get(keyword), new.get(keyword)) {
                breaks.extend(self.breaks(&format!("{place}[]"), old, new));
            }
        }
        Some(breaks)
    }

    fn enum_breaks(&self, place: &str, old: &Form, new: &Form) -> Vec<String> {
        let is_response = self.direction == Direction::Response;
        match (old.contains_key("enum"), new.contains_key("enum")) {
            (false, true) if !is_response => return vec![format!("{place} takes fewer values")],
            (true, false) if is_response => return vec![format!("{place} may have any value")],
            (true, true) => {}
            _ => return Vec::new(),
        }
        let mut breaks = Vec::new();
        for value in only_in(old, new, "enum") {
            breaks.push(format!("{place} has lost the value {value}"));
        }
        if is_response && !place.ends_with(OPEN_ENUM) {
            for value in only_in(new, old, "enum") {
                breaks.push(format!("{place} has the new value {value}"));
            }
        }
        breaks
    }

    fn limit_breaks(&self, place: &str, old: &Form, new: &Form) -> Vec<String> {
        let reader = match self.direction {
            Direction::Request => new,
            Direction::Response => old,
        };
        let mut breaks = Vec::new();
        for &limit in LIMITS {
            if reader.contains_key(limit) && old.get(limit) != new.get(limit) {
                breaks.push(format!("{place} has another {limit}"));
            }
        }
        let is_closed = |form: &Form| form.get("additionalProperties") == Some(&false.into());
        if self.direction == Direction::Request && is_closed(new) && !is_closed(old) {
            breaks.push(format!("{place} refuses unknown fields"));
        }
        breaks
    }

    fn field_breaks(&self, place: &str, old: &Form, new: &Form) -> Vec<String> {
        let mut breaks = Vec::new();
        let old_fields = old.get("properties").and_then(Value::as_object);
        for (name, old_field) in old_fields.into_iter().flatten() {
            let place = format!("{place}.{name}");
            let Some(new_field) = new.get("properties").and_then(|fields| fields.get(name)) else {
                breaks.push(format!("{place} is gone"));
                continue;
            };
            breaks.extend(self.breaks(&place, old_field, new_field));
            if old_field.get("default").is_some() && old_field["default"] != new_field["default"] {
                breaks.push(format!("{place} has another default"));
            }
        }
        match self.direction {
            Direction::Request => {
                for name in only_in(new, old, "required") {
                    breaks.push(format!("{place} requires {name}"));
                }
            }
            Direction::Response => {
                for name in only_in(old, new, "required") {
                    breaks.push(format!("{place} may lack {name}"));
                }
            }
        }
        breaks
    }
}

/// Follows `$ref`s until it has the thing itself.
pub fn resolve<'a>(document: &'a Value, mut value: &'a Value) -> &'a Value {
    while let Some(reference) = value["$ref"].as_str() {
        let target = document.pointer(reference.trim_start_matches('#'));
        value = target.unwrap_or_else(|| panic!("there is no {reference}"));
    }
    value
}

/// The fewest breaks among the tries to match `form`.
fn closest(
    place: &str,
    form: &Form,
    tries: impl Iterator<Item = Option<Vec<String>>>,
) -> Vec<String> {
    let fewest = tries.flatten().min_by_key(Vec::len);
    let kind = form.get("type").unwrap_or(&Value::Null);
    fewest.unwrap_or_else(|| vec![format!("{place} has no match for the type {kind}")])
}

/// The elements of the list under `keyword` that `one` has and `other` lacks.
fn only_in<'a>(one: &'a Form, other: &'a Form, keyword: &str) -> Vec<&'a Value> {
    let list = |form: &'a Form| match form.get(keyword) {
        Some(Value::Array(values)) => values.as_slice(),
        _ => &[],
    };
    let values = list(one).iter();
    values
        .filter(|value| !list(other).contains(value))
        .collect()
}

/// Every form that a schema allows. An empty form allows anything.
fn forms(document: &Value, schema: &Value) -> Vec<Form> {
    let schema = resolve(document, schema);
    if let Some(choices) = schema["oneOf"].as_array().or(schema["anyOf"].as_array()) {
        let choices = choices.iter();
        return choices.flat_map(|choice| forms(document, choice)).collect();
    }
    if let Some(parts) = schema["allOf"].as_array() {
        let mut merged = Form::new();
        for part in parts.iter().flat_map(|part| forms(document, part)) {
            merge(&mut merged, part);
        }
        return vec![merged];
    }
    let mut form = schema.as_object().cloned().unwrap_or_default();
    form.remove("description");
    form.remove("default");
    let Some(types) = schema["type"].as_array() else {
        return vec![form];
    };
    let with_type = |kind: &Value| {
        // The other keywords say nothing of null.
        let mut form = if kind == "null" {
            Form::new()
        } else {
            form.clone()
        };
        form.insert("type".into(), kind.clone());
        form
    };
    types.iter().map(with_type).collect()
}

/// Adds one part of an `allOf` to the others.
fn merge(merged: &mut Form, part: Form) {
    for (keyword, value) in part {
        match (merged.get_mut(&keyword), value) {
            (Some(Value::Object(fields)), Value::Object(more)) => fields.extend(more),
            (Some(Value::Array(names)), Value::Array(more)) => names.extend(more),
            (_, value) => {
                merged.insert(keyword, value);
            }
        }
    }
}
