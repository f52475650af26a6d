//! Values on their way into and out of a database.

use std::fmt;

use paceline_engine::{JobKey, WorkerKey};
use paceline_protocol::{
    JobId, Outcome, PipelineId, Role, ScheduleId, Sha256, SizeRule, Status, Time, TokenId,
    UploadId, UserName, WorkerId,
};
use serde::{
    Serialize,
    de::{self, DeserializeOwned, value::StrDeserializer},
};

/// A value as both databases hold it.
#[derive(Clone, Debug, PartialEq)]
pub enum Sql {
    Null,
    Int(i64),
    Real(f64),
    Text(String),
    Blob(Vec<u8>),
}

impl Sql {
    /// About how many bytes the value takes in memory.
    pub fn size(&self) -> usize {
        let content = match self {
            Self::Text(text) => text.len(),
            Self::Blob(bytes) => bytes.len(),
            Self::Null | Self::Int(_) | Self::Real(_) => 0,
        };
        size_of::<Self>() + content
    }
}

/// A value that is stored as JSON text.
pub struct Json<T>(pub T);

/// Makes the arguments of a query.
macro_rules! args {
    ($($value:expr),* $(,)?) => { [$($crate::store::value::Sql::from($value)),*] };
}

pub(super) use args;

pub trait FromSql: Sized {
    /// Gives `None` if the stored value is not one of this type.
    fn from_sql(value: Sql) -> Option<Self>;
}

/// Stores a type as it is, in a variant of [`Sql`].
macro_rules! stored_in {
    ($type:ty, $variant:path) => {
        impl From<$type> for Sql {
            fn from(value: $type) -> Self {
                $variant(value)
            }
        }

        impl FromSql for $type {
            fn from_sql(value: Sql) -> Option<Self> {
                match value {
                    $variant(value) => Some(value),
                    _ => None,
                }
            }
        }
    };
}

/// Stores a type as another, given a function to write it and one to read it.
macro_rules! stored_as {
    ($type:ty => $stored:ty, write: $write:expr, read: $read:expr) => {
        impl From<$type> for Sql {
            fn from(value: $type) -> Self {
                let write: fn($type) -> $stored = $write;
                write(value).into()
            }
        }

        impl FromSql for $type {
            fn from_sql(value: Sql) -> Option<Self> {
                let read: fn($stored) -> Option<$type> = $read;
                read(<$stored>::from_sql(value)?)
            }
        }
    };
}

/// Stores ids as their text.
macro_rules! stored_as_text {
    ($($type:ty),*) => {$(
        stored_as!($type => String, write: |id| id.to_string(), read: |text| text.try_into().ok());

        impl From<&$type> for Sql {
            fn from(id: &$type) -> Self {
                id.as_str().into()
            }
        }
    )*};
}

stored_in!(i64, Sql::Int);
stored_in!(f64, Sql::Real);
stored_in!(Vec<u8>, Sql::Blob);

stored_as!(u64 => i64, write: |n| n.try_into().unwrap_or(i64::MAX), read: |n| n.try_into().ok());
stored_as!(u32 => i64, write: i64::from, read: |n| n.try_into().ok());
stored_as!(bool => i64, write: i64::from, read: |n| Some(n != 0));
stored_as!(Time => i64, write: Time::micros, read: |micros| Some(Time::from_micros(micros)));
stored_as!(JobKey => u64, write: |key| key.0, read: |serial| Some(JobKey(serial)));
stored_as!(WorkerKey => u64, write: |key| key.0, read: |serial| Some(WorkerKey(serial)));
stored_as!(Status => String, write: variant_name, read: variant_named);
stored_as!(Outcome => String, write: variant_name, read: variant_named);
stored_as!(SizeRule => String, write: variant_name, read: variant_named);
stored_as!(Role => String, write: variant_name, read: variant_named);

stored_as_text!(
    JobId, PipelineId, ScheduleId, Sha256, TokenId, UploadId, UserName, WorkerId
);

/// The name that a variant without fields has in the API.
fn variant_name(variant: impl Serialize) -> String {
    fmt::from_fn(|formatter| variant.serialize(formatter)).to_string()
}

fn variant_named<T: DeserializeOwned>(name: String) -> Option<T> {
    T::deserialize(StrDeserializer::<de::value::Error>::new(&name)).ok()
}

impl From<String> for Sql {
    /// PostgreSQL's text cannot hold a NUL, so each becomes the replacement character.
    fn from(text: String) -> Self {
        if text.contains('\0') {
            Self::Text(text.replace('\0', "\u{fffd}"))
        } else {
            Self::Text(text)
        }
    }
}

impl From<&str> for Sql {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl FromSql for String {
    fn from_sql(value: Sql) -> Option<Self> {
        match value {
            Sql::Text(text) => Some(text),
            _ => None,
        }
    }
}

impl<T: Into<Sql>> From<Option<T>> for Sql {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl<T: FromSql> FromSql for Option<T> {
    fn from_sql(value: Sql) -> Option<Self> {
        match value {
            Sql::Null => Some(None),
            value => T::from_sql(value).map(Some),
        }
    }
}

impl<T: Serialize> From<Json<T>> for Sql {
    fn from(Json(value): Json<T>) -> Self {
        Self::Text(serde_json::to_string(&value).expect("stored types are plain data"))
    }
}

impl<T: DeserializeOwned> FromSql for Json<T> {
    fn from_sql(value: Sql) -> Option<Self> {
        let text = String::from_sql(value)?;
        serde_json::from_str(&text).ok().map(Self)
    }
}
