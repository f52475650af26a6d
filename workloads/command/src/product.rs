//! A job's `product`: every combination of some named values.

use paceline_protocol::{Invalid, Text, from_value};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use crate::{fields::ItemRange, item_list::check_item, row};

const MAX_NAMES: usize = 100;
const MAX_NAME_BYTES: usize = 100;
const MAX_COMBINATIONS: u64 = 1_000_000_000_000_000;
/// The lists are part of the job's plan, which must stay small.
const MAX_LISTED_BYTES: usize = 1 << 20;

/// The last name varies fastest.
#[derive(Serialize, Deserialize)]
pub struct Product {
    pub names: Vec<String>,
    /// One for each name.
    axes: Vec<Axis>,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Axis {
    Values(Vec<Text>),
    Range { start: i64, end: i64 },
}

impl Product {
    pub fn new(field: &Map<String, Value>) -> Result<Self, Invalid> {
        let refuse = |cause: String| Err(Invalid::field("product", cause));
        if !(1..=MAX_NAMES).contains(&field.len()) {
            return refuse(format!(
                "must have 1 to {MAX_NAMES} names, as in {{\"seed\": {{\"end\": 10}}}}"
            ));
        }
        let mut product = Self {
            names: Vec::new(),
            axes: Vec::new(),
        };
        for (name, values) in field {
            let is_word = name.starts_with(|first: char| first.is_alphanumeric() || first == '_');
            if !is_word || name.len() > MAX_NAME_BYTES || name.contains(['{', '}', '=', '\0']) {
                let name: String = name.chars().take(MAX_NAME_BYTES).collect();
                return refuse(format!(
                    "{name:?} cannot be a placeholder's name; use a short word such as `seed`"
                ));
            }
            let axis =
                Axis::new(values).map_err(|fault| fault.inside(&format!("product.{name}")))?;
            product.names.push(name.clone());
            product.axes.push(axis);
        }
        if product.axes.iter().map(Axis::listed_bytes).sum::<usize>() > MAX_LISTED_BYTES {
            return refuse(
                "lists more than 1 MiB of values; put the combinations in a CSV, and use `columns`"
                    .into(),
            );
        }
        if product.count() > MAX_COMBINATIONS {
            return refuse(format!("has more than {MAX_COMBINATIONS:e} combinations"));
        }
        Ok(product)
    }

    pub fn count(&self) -> u64 {
        self.axes
            .iter()
            .map(Axis::count)
            .fold(1, u64::saturating_mul)
    }

    /// The combination at this position, which must be below the count, as a [`row`].
    pub fn row(&self, mut index: u64) -> Vec<u8> {
        let mut values = Vec::with_capacity(self.axes.len());
        for axis in self.axes.iter().rev() {
            values.push(axis.value(index % axis.count()));
            index /= axis.count();
        }
        row::join(values.iter().rev())
    }

    /// The field that gives this product again.
    pub fn field(&self) -> Value {
        let axes = self.axes.iter().map(|axis| json!(axis));
        Value::Object(self.names.iter().cloned().zip(axes).collect())
    }
}

impl Axis {
    fn new(field: &Value) -> Result<Self, Invalid> {
        let axis = match field {
            Value::Array(values) => {
                Self::Values(values.iter().map(text_of).collect::<Result<_, _>>()?)
            }
            Value::Object(_) => {
                let range: ItemRange = from_value(field.clone())?;
                let (start, end) = range.bounds()?;
                Self::Range { start, end }
            }
            _ => {
                return Err(Invalid::new(
                    "expected a list of values, or a range such as {\"end\": 10}",
                ));
            }
        };
        if axis.count() == 0 {
            return Err(Invalid::new(
                "has no values, so the job would have no items",
            ));
        }
        Ok(axis)
    }

    fn count(&self) -> u64 {
        match self {
            Self::Values(values) => values.len() as u64,
            Self::Range { start, end } => end.abs_diff(*start),
        }
    }

    fn value(&self, position: u64) -> Vec<u8> {
        match self {
            Self::Values(values) => values[position as usize].0.clone(),
            Self::Range { start, .. } => start.saturating_add_unsigned(position).to_string().into(),
        }
    }

    fn listed_bytes(&self) -> usize {
        match self {
            Self::Values(values) => values.iter().map(|Text(value)| value.len() + 3).sum(),
            Self::Range { .. } => 0,
        }
    }
}

/// A number or a truth value is taken as JSON writes it.
fn text_of(value: &Value) -> Result<Text, Invalid> {
    let text = match value {
        Value::Number(_) | Value::Bool(_) => Text(value.to_string().into()),
        other => from_value(other.clone())?,
    };
    check_item(&text.0).map_err(|cause| Invalid::new(format!("a value {cause}")))?;
    Ok(text)
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_rows_are_those_of_nested_loops(lists in vec(vec("[a-c ]{0,2}", 1..4), 1..4), start in -3..3_i64) {
            let mut field = Map::new();
            let mut expected = vec![Vec::new()];
            let numbers = vec![start.to_string(), (start + 1).to_string()];
            for (position, list) in lists.iter().chain([&numbers]).enumerate() {
                field.insert(format!("n{}", 9 - position), json!(list));
                let extend = |row: Vec<String>| list.iter().map(move |value| [&row[..], std::slice::from_ref(value)].concat());
                expected = expected.into_iter().flat_map(extend).collect();
            }
            *field.values_mut().next_back().unwrap() = json!({"start": start, "end": start + 2});

            let product = Product::new(&field).unwrap();
            let again = Product::new(product.field().as_object().unwrap()).unwrap();
            let rows: Vec<_> = (0..again.count()).map(|index| again.row(index)).collect();
            prop_assert_eq!(rows, expected.iter().map(row::join).collect::<Vec<_>>());
        }
    }
}
