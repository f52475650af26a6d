//! The query parameters that each route takes, so that a misspelt one is refused and not ignored.

use std::collections::HashMap;

use axum::{
    extract::MatchedPath,
    http::{Method, request::Parts},
};
use paceline_protocol::Invalid;
use utoipa::openapi::{
    OpenApi, RefOr,
    path::{Operation, ParameterIn},
};

pub struct Parameters(HashMap<String, Vec<(Method, Vec<String>)>>);

impl Parameters {
    pub fn of(document: &OpenApi) -> Self {
        let routes = document.paths.paths.iter().map(|(path, item)| {
            let methods = [
                (Method::GET, &item.get),
                (Method::POST, &item.post),
                (Method::PUT, &item.put),
                (Method::PATCH, &item.patch),
                (Method::DELETE, &item.delete),
            ];
            let taken = methods
                .into_iter()
                .filter_map(|(method, it)| Some((method, names(it.as_ref()?))));
            (path.clone(), taken.collect())
        });
        Self(routes.collect())
    }

    pub fn check(&self, request: &Parts, name: &str) -> Result<(), Invalid> {
        let methods = request
            .extensions
            .get::<MatchedPath>()
            .and_then(|path| self.0.get(path.as_str()));
        match methods
            .into_iter()
            .flatten()
            .find(|(method, _)| *method == request.method)
        {
            Some((_, names)) => Invalid::unless_known(name, names.iter().map(String::as_str)),
            None => Ok(()),
        }
    }
}

fn names(operation: &Operation) -> Vec<String> {
    let names = operation
        .parameters
        .iter()
        .flatten()
        .filter_map(|parameter| match parameter {
            RefOr::T(it) if it.parameter_in == ParameterIn::Query => Some(it.name.clone()),
            _ => None,
        });
    names.collect()
}
