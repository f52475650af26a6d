//! The outcome of a request that creates something, and that may be sent twice.

use axum::{
    Json,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde::Serialize;

/// What the request has made, this time or before.
pub struct Created<T> {
    value: T,
    /// False if an earlier request with the same id and body made it.
    is_new: bool,
}

impl<T> Created<T> {
    pub fn new(value: T) -> Self {
        Self {
            value,
            is_new: true,
        }
    }

    pub fn earlier(value: T) -> Self {
        Self {
            value,
            is_new: false,
        }
    }

    pub fn into_value(self) -> T {
        self.value
    }
}

impl<T: Serialize> IntoResponse for Created<T> {
    fn into_response(self) -> Response {
        let status = if self.is_new {
            StatusCode::CREATED
        } else {
            StatusCode::OK
        };
        (status, Json(self.value)).into_response()
    }
}
