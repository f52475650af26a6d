//! The error for an input that is refused, and suggestions for misspelt names.

use std::fmt;

/// How much of an unknown name is quoted or compared.
const MAX_NAME_CHARS: usize = 64;

/// Why an input was refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub struct Invalid {
    /// The path of the field at fault, such as `range.end`.
    pub field: Option<String>,
    pub cause: String,
    /// The input is sound, but its sender may not ask for it.
    pub is_forbidden: bool,
}

impl Invalid {
    pub fn new(cause: impl Into<String>) -> Self {
        Self {
            field: None,
            cause: cause.into(),
            is_forbidden: false,
        }
    }

    pub fn field(field: impl Into<String>, cause: impl Into<String>) -> Self {
        Self {
            field: Some(field.into()),
            ..Self::new(cause)
        }
    }

    /// Refuses a query's parameter that is not among the `known` ones.
    pub fn unless_known<'a>(
        name: &str,
        known: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<(), Self> {
        if known.clone().any(|known| known == name) {
            return Ok(());
        }
        let cause = match nearest(name, known) {
            Some(near) => format!("unknown parameter; did you mean `{near}`?"),
            None => "unknown parameter".into(),
        };
        let field: String = name.chars().take(MAX_NAME_CHARS).collect();
        Err(Self::field(field, cause))
    }

    /// Marks the input as well formed, but not allowed for its sender.
    pub fn forbidden(self) -> Self {
        Self {
            is_forbidden: true,
            ..self
        }
    }

    /// Puts `parent` in front of the field's path, for an object that is nested in another.
    pub fn inside(self, parent: &str) -> Self {
        let path = match &self.field {
            Some(field) => format!("{parent}.{field}"),
            None => parent.into(),
        };
        Self {
            field: Some(path),
            ..self
        }
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.field {
            Some(field) => write!(f, "{field}: {}", self.cause),
            None => f.write_str(&self.cause),
        }
    }
}

/// The name in `names` that is most like `wrong`.
pub fn nearest<'a>(wrong: &str, names: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wrong: String = wrong
        .chars()
        .take(MAX_NAME_CHARS)
        .flat_map(char::to_lowercase)
        .collect();
    let similarity =
        |name| strsim::jaro_winkler(&wrong, name) + strsim::sorensen_dice(&wrong, name);
    names
        .into_iter()
        .max_by(|a, b| similarity(a).total_cmp(&similarity(b)))
}
