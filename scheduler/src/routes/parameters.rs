//! The query parameters that each route takes, so that a misspelt one is refused and not ignored.

use std::collections::HashMap;

use axum::{
    extract::MatchedPath,
    http::{Method, request::Parts},
};
use paceline_protocol::Invalid;
use utoipa::openapi::{
    OpenApi, RefOr,
    path::{Operation, ParameterIn, PathItem},
};

/// The names of the query parameters, by route and then by method.
pub struct Parameters(HashMap<String, HashMap<Method, Vec<String>>>);

impl Parameters {
    /// Learns the parameters from what the routes declare.
    pub fn of(document: &OpenApi) -> Self {
        let routes = document.paths.paths.iter();
        Self(
            routes
                .map(|(path, item)| (path.clone(), names_by_method(item)))
                .collect(),
        )
    }

    /// Refuses a name that the request's route does not take.
    pub fn check(&self, request: &Parts, name: &str) -> Result<(), Invalid> {
        match self.names_for(request) {
            Some(names) => Invalid::unless_known(name, names.iter().map(String::as_str)),
            None => Ok(()),
        }
    }

    fn names_for(&self, request: &Parts) -> Option<&Vec<String>> {
        let route = request.extensions.get::<MatchedPath>()?;
        self.0.get(route.as_str())?.get(&request.method)
    }
}

fn names_by_method(route: &PathItem) -> HashMap<Method, Vec<String>> {
    let operations = [
        (Method::GET, &route.get),
        (Method::POST, &route.post),
        (Method::PUT, &route.put),
        (Method::PATCH, &route.patch),
        (Method::DELETE, &route.delete),
    ];
    let mut by_method = HashMap::new();
    for (method, operation) in operations {
        if let Some(operation) = operation {
            by_method.insert(method, query_names(operation));
        }
    }
    by_method
}

fn query_names(operation: &Operation) -> Vec<String> {
    let mut names = Vec::new();
    for parameter in operation.parameters.iter().flatten() {
        if let RefOr::T(parameter) = parameter
            && parameter.parameter_in == ParameterIn::Query
        {
            names.push(parameter.name.clone());
        }
    }
    names
}
