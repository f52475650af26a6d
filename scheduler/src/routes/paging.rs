//! Lists, a page at a time.

use std::str::FromStr;

use paceline_protocol::{Count, Invalid, Page};
use serde::Deserialize;
use utoipa::IntoParams;

const DEFAULT_LIMIT: u64 = 100;
const MAX_LIMIT: u64 = 1000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// 100 by default.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u64>,
    /// The `next` of the page before.
    cursor: Option<String>,
}

impl Paging {
    /// How many entries fit on the page.
    pub fn limit(&self) -> Result<usize, Invalid> {
        let limit = Count(self.limit.unwrap_or(DEFAULT_LIMIT)).within("limit", 1, MAX_LIMIT)?;
        Ok(limit as usize)
    }

    /// How many entries to fetch: one more than fit, which shows whether there is a next page.
    pub fn fetch_limit(&self) -> Result<usize, Invalid> {
        Ok(self.limit()? + 1)
    }

    /// Where the list goes on, or `None` for its first page.
    pub fn cursor<T: FromStr>(&self) -> Result<Option<T>, Invalid> {
        let cursor = self.cursor.as_deref().map(str::parse).transpose();
        cursor.map_err(|_| Invalid::field("cursor", "is not the `next` of a page of this list"))
    }

    /// Cuts what was fetched to the limit. `cursor` says where the list goes on after an entry.
    pub fn page<T, C: ToString>(&self, mut items: Vec<T>, cursor: impl Fn(&T) -> C) -> Page<T> {
        let limit = self.limit.unwrap_or(DEFAULT_LIMIT) as usize;
        let mut next = None;
        if items.len() > limit {
            items.truncate(limit);
            next = items.last().map(|last| cursor(last).to_string());
        }
        Page { items, next }
    }
}
