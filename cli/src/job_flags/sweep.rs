//! Parses the flags that give a command job its numbers and its named values.

use paceline_program::misuse;
use paceline_protocol::Count;
use serde_json::{Map, Value, json};

/// One `--each`: a name, and its entry in the job's `product`.
pub type Axis = (String, Value);

/// A bare number is a range from 0.
pub fn parse_range(text: &str) -> Result<Value, String> {
    let (start, end) = text.split_once("..").unwrap_or(("0", text));
    Ok(json!({"start": parse_bound(start)?, "end": parse_bound(end)?}))
}

/// Parses a whole number that may be negative, and may have an exponent as in `1e6`.
fn parse_bound(text: &str) -> Result<i64, String> {
    let number = match text.strip_prefix('-') {
        Some(digits) => -i128::from(digits.parse::<Count>()?.0),
        None => i128::from(text.parse::<Count>()?.0),
    };
    i64::try_from(number).map_err(|_| format!("{text} is too large"))
}

/// Parses `NAME=A,B,C` or `NAME=START..END`. A backslash before a comma keeps that comma in its value.
pub fn parse_axis(text: &str) -> Result<Axis, String> {
    let Some((name, values)) = text
        .split_once('=')
        .filter(|(_, values)| !values.is_empty())
    else {
        return Err("give NAME=VALUES, such as lr=0.1,0.01 or seed=0..10".into());
    };
    if is_range(values) {
        if values
            .split("..")
            .any(|bound| bound.len() > 1 && bound.starts_with('0') && !bound.contains('.'))
        {
            return Err(
                "a range's numbers get no leading zeros; list the values, as in 01,02,03".into(),
            );
        }
        return Ok((name.into(), parse_range(values)?));
    }
    let mut list = vec![String::new()];
    let mut characters = values.chars().peekable();
    while let Some(character) = characters.next() {
        let value = list.last_mut().expect("the list starts with one");
        match character {
            '\\' if characters.next_if_eq(&',').is_some() => value.push(','),
            ',' => list.push(String::new()),
            _ => value.push(character),
        }
    }
    match list.iter().find(|value| is_range(value)) {
        Some(range) => Err(format!(
            "{range} is a range, which cannot be part of a list"
        )),
        None => Ok((name.into(), list.into())),
    }
}

/// Whether the text has numbers on both sides of its `..`. A path such as `../data` has not.
fn is_range(text: &str) -> bool {
    let is_number = |part: &str| {
        part.trim_start_matches('=')
            .replace('_', "")
            .parse::<f64>()
            .is_ok_and(f64::is_finite)
    };
    text.contains("..") && text.split("..").all(is_number)
}

/// The job's `product`, with the names in the order of the flags.
pub fn product(axes: &[Axis]) -> anyhow::Result<Map<String, Value>> {
    let mut product = Map::new();
    for (name, values) in axes {
        if product.insert(name.clone(), values.clone()).is_some() {
            return Err(misuse(format!(
                "--each has {name} twice; give all its values at once, with commas"
            )));
        }
    }
    Ok(product)
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn only_whole_numbers_make_a_range_and_other_numbers_are_refused() {
        assert_eq!(
            parse_axis("n=-2..1e3").unwrap().1,
            json!({"start": -2, "end": 1000})
        );
        assert_eq!(parse_axis("n=10").unwrap().1, json!(["10"]));
        assert_eq!(parse_axis("in=../a,x=y").unwrap().1, json!(["../a", "x=y"]));
        for text in [
            "lr=0.1..0.5",
            "n=0..10..2",
            "n=1..=3",
            "n=01..04",
            "n=1,5..9",
            "n=",
            "n",
        ] {
            assert!(parse_axis(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_list_reads_back_when_its_commas_are_escaped(values in vec("[a,= .é]{1,5}", 1..5)) {
            let escaped: Vec<_> = values.iter().map(|value| value.replace(',', "\\,")).collect();
            prop_assert_eq!(parse_axis(&format!("x={}", escaped.join(","))), Ok(("x".into(), json!(values))));
        }
    }
}
