//! Converts values to and from PostgreSQL's types.

use bytes::BytesMut;
use tokio_postgres::{
    Error, Row,
    types::{IsNull, ToSql, Type, to_sql_checked},
};

use crate::store::value::Sql;

pub fn read_value(row: &Row, index: usize) -> Result<Sql, Error> {
    let value = match *row.columns()[index].type_() {
        Type::INT8 => row.try_get::<_, Option<i64>>(index)?.map(Sql::Int),
        Type::INT4 => row
            .try_get::<_, Option<i32>>(index)?
            .map(|number| Sql::Int(number.into())),
        Type::FLOAT8 => row.try_get::<_, Option<f64>>(index)?.map(Sql::Real),
        Type::BYTEA => row.try_get::<_, Option<Vec<u8>>>(index)?.map(Sql::Blob),
        _ => row.try_get::<_, Option<String>>(index)?.map(Sql::Text),
    };
    Ok(value.unwrap_or(Sql::Null))
}

impl ToSql for Sql {
    fn to_sql(
        &self,
        wanted: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Int(number) => number.to_sql_checked(wanted, out),
            Self::Real(number) => number.to_sql_checked(wanted, out),
            Self::Text(text) => text.to_sql_checked(wanted, out),
            Self::Blob(bytes) => bytes.to_sql_checked(wanted, out),
        }
    }

    /// The type depends on the variant, so `to_sql` checks it.
    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}
