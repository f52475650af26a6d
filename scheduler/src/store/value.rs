//! Values on their way into and out of a database.

use paceline_engine::{JobKey, WorkerKey};
use paceline_protocol::{
    JobId, Outcome, PipelineId, Role, ScheduleId, Status, Time, TokenId, UploadId, UserName,
    WorkerId,
};
use serde::{Serialize, de::DeserializeOwned};

use super::{Error, Result};

#[derive(Clone, Debug, PartialEq)]
pub enum Sql {
    Null,
    Int(i64),
    Real(f64),
    Text(String),
    Blob(Vec<u8>),
}

/// A value that is stored as JSON text.
pub struct Json<T>(pub T);

macro_rules! args {
    ($($value:expr),* $(,)?) => { [$($crate::store::Sql::from($value)),*] };
}

macro_rules! change {
    ($sql:expr $(, $value:expr)* $(,)?) => {
        $crate::store::Change { sql: $sql.into(), args: vec![$($crate::store::Sql::from($value)),*] }
    };
}

pub(crate) use {args, change};

/// One row, read from left to right.
pub struct Row(pub(super) std::vec::IntoIter<Sql>);

impl Row {
    pub fn take<T: FromSql>(&mut self) -> Result<T> {
        let damaged = || {
            Error::Unusable(format!(
                "the store holds a damaged {}",
                std::any::type_name::<T>()
            ))
        };
        self.0.next().and_then(T::from_sql).ok_or_else(damaged)
    }
}

pub trait FromSql: Sized {
    fn from_sql(value: Sql) -> Option<Self>;
}

/// Gives a type the stored form of another.
macro_rules! stored_as {
    ($($type:ty => $as:ty, $into:expr, $from:expr;)*) => {$(
        impl From<$type> for Sql {
            fn from(value: $type) -> Self {
                let into: fn($type) -> $as = $into;
                into(value).into()
            }
        }
        impl FromSql for $type {
            fn from_sql(value: Sql) -> Option<Self> {
                let from: fn($as) -> Option<$type> = $from;
                from(<$as>::from_sql(value)?)
            }
        }
    )*};
}

macro_rules! native {
    ($($type:ty => $variant:ident, $clean:expr;)*) => {$(
        impl From<$type> for Sql {
            fn from(value: $type) -> Self {
                let clean: fn($type) -> $type = $clean;
                Self::$variant(clean(value))
            }
        }
        impl FromSql for $type {
            fn from_sql(value: Sql) -> Option<Self> {
                if let Sql::$variant(value) = value { Some(value) } else { None }
            }
        }
    )*};
}

macro_rules! ids {
    ($($type:ty),*) => {$(
        stored_as! { $type => String, |id| id.to_string(), |text| text.try_into().ok(); }
        impl From<&$type> for Sql {
            fn from(id: &$type) -> Self {
                id.as_str().into()
            }
        }
    )*};
}

native! {
    i64 => Int, |number| number;
    f64 => Real, |number| number;
    Vec<u8> => Blob, |bytes| bytes;
    // PostgreSQL's text cannot hold a NUL.
    String => Text, |text| if text.contains('\0') { text.replace('\0', "\u{fffd}") } else { text };
}

stored_as! {
    u64 => i64, |number| number.try_into().unwrap_or(i64::MAX), |number| number.try_into().ok();
    u32 => i64, i64::from, |number| number.try_into().ok();
    bool => i64, i64::from, |number| Some(number != 0);
    Time => i64, Time::micros, |micros| Some(Time::from_micros(micros));
    JobKey => u64, |key| key.0, |serial| Some(JobKey(serial));
    WorkerKey => u64, |key| key.0, |serial| Some(WorkerKey(serial));
    Status => String, name_of, named;
    Outcome => String, name_of, named;
    Role => String, name_of, named;
}

ids!(
    JobId, PipelineId, ScheduleId, TokenId, UploadId, UserName, WorkerId
);

fn name_of(variant: impl Serialize) -> String {
    serde_json::to_value(variant)
        .ok()
        .and_then(|name| name.as_str().map(Into::into))
        .unwrap_or_default()
}

fn named<T: DeserializeOwned>(name: String) -> Option<T> {
    serde_json::from_value(name.into()).ok()
}

impl From<&str> for Sql {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl<T: Into<Sql>> From<Option<T>> for Sql {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl<T: FromSql> FromSql for Option<T> {
    fn from_sql(value: Sql) -> Option<Self> {
        if value == Sql::Null {
            Some(None)
        } else {
            T::from_sql(value).map(Some)
        }
    }
}

impl<T: Serialize> From<Json<T>> for Sql {
    fn from(value: Json<T>) -> Self {
        Self::Text(serde_json::to_string(&value.0).expect("plain data"))
    }
}

impl<T: DeserializeOwned> FromSql for Json<T> {
    fn from_sql(value: Sql) -> Option<Self> {
        serde_json::from_str(&String::from_sql(value)?)
            .ok()
            .map(Self)
    }
}
