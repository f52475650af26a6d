//! Turns the driver's errors into the store's.

use std::error::Error as _;

use tokio_postgres::error::SqlState;

use crate::store::error::Error;

/// The server's errors that trying again will not fix.
const PERMANENT_CODES: [SqlState; 4] = [
    SqlState::INVALID_PASSWORD,
    SqlState::INVALID_AUTHORIZATION_SPECIFICATION,
    SqlState::INVALID_CATALOG_NAME,
    SqlState::INSUFFICIENT_PRIVILEGE,
];
/// The driver's errors that trying again will not fix. They have no codes.
const PERMANENT_MESSAGES: [&str; 4] = [
    "invalid peer certificate",
    "does not support TLS",
    "invalid configuration",
    "authentication error",
];

pub fn explain(error: tokio_postgres::Error) -> Error {
    explain_as("PostgreSQL", &error)
}

/// The message starts with `subject`.
pub fn explain_as(subject: &str, error: &tokio_postgres::Error) -> Error {
    let mut message = match (error.as_db_error(), error.source()) {
        // The server's detail is left out. It can quote a whole row, with a job's secrets in it.
        (Some(reply), _) => format!("{subject}: {}", reply.message()),
        (None, Some(cause)) => format!("{subject}: {error}: {cause}"),
        (None, None) => format!("{subject}: {error}"),
    };
    if message.ends_with("password missing") {
        message +=
            "; set PGPASSWORD, or add a line for this host, port, database and user to ~/.pgpass";
    }
    let has_permanent_code = error
        .code()
        .is_some_and(|code| PERMANENT_CODES.contains(code));
    let has_permanent_message = PERMANENT_MESSAGES
        .iter()
        .any(|words| message.contains(words));
    if has_permanent_code || has_permanent_message {
        Error::Unusable(message)
    } else {
        Error::Failed(message)
    }
}
