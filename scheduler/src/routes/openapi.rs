//! The OpenAPI document: what the routes say of themselves, and what they all have in common.

use paceline_protocol::{ItemStatus, JobId, JobOptions, LogEntry, Outcome, Problem};
use paceline_workload::TaskType;
use paceline_workloads::TASK_TYPES;
use serde_json::{Value, json};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{OpenApi, RefOr, Schema},
};

/// Stands for the body of a new job, whose schema comes from the task types.
#[derive(ToSchema)]
pub struct CreateJob {}

/// Named schemas that other schemas refer to.
type Referred = Vec<(String, RefOr<Schema>)>;

/// Makes the whole document from what the routes declare.
pub fn complete(of_routes: OpenApi) -> Value {
    let mut document = json!(of_routes);
    document["info"] = json!({
        "title": "Paceline",
        "version": env!("CARGO_PKG_VERSION"),
        "description": "A job scheduler that puts a fleet of mismatched machines on one big job.",
        "license": {"name": env!("CARGO_PKG_LICENSE"), "identifier": env!("CARGO_PKG_LICENSE")},
    });
    document["security"] = json!([{"token": []}]);
    document["components"]["securitySchemes"] =
        json!({"token": {"type": "http", "scheme": "bearer"}});
    document["components"]["responses"]["Problem"] = json!({
        "description": "The request was refused; `detail` says why",
        "content": {"application/problem+json": {"schema": reference("Problem")}},
    });
    add_schemas(&mut document["components"]["schemas"]);
    for (path, operations) in fields_mut(&mut document["paths"]) {
        make_ids_unique(operations);
        for (_, operation) in fields_mut(operations) {
            complete_responses(&mut operation["responses"]);
            complete_parameters(path, &mut operation["parameters"]);
        }
    }
    document
}

/// A handler that takes both GET and POST gives both operations its name, but ids must differ.
fn make_ids_unique(operations: &mut Value) {
    let Some(get_id) = operations["get"]["operationId"].as_str() else {
        return;
    };
    if operations["post"]["operationId"] == get_id {
        operations["post"]["operationId"] = format!("{get_id}_by_post").into();
    }
}

/// Every response needs a description, and any request may be refused.
fn complete_responses(responses: &mut Value) {
    for (_, response) in fields_mut(responses) {
        if response["description"].as_str().is_none_or(str::is_empty) {
            response["description"] = "Done".into();
        }
    }
    responses["default"] = json!({"$ref": "#/components/responses/Problem"});
}

/// Declares the parameters in the path, in front of those that the route declares itself.
fn complete_parameters(path: &str, parameters: &mut Value) {
    let segments = path.split('/');
    let names = segments.filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let mut all: Vec<_> = names.map(path_parameter).collect();
    let declared = parameters.as_array().into_iter().flatten();
    all.extend(
        declared
            .filter(|parameter| parameter["in"] != "path")
            .cloned(),
    );
    *parameters = all.into();
}

fn path_parameter(name: &str) -> Value {
    // Every kind of id has the same pattern.
    let pattern = if name.ends_with("_id") {
        json!(JobId::schema())["pattern"].take()
    } else {
        ".+".into()
    };
    json!({"name": name, "in": "path", "required": true, "schema": {"type": "string", "pattern": pattern}})
}

/// Adds the schemas that no route names itself. `CreateJob` becomes a choice between the task types' bodies.
fn add_schemas(schemas: &mut Value) {
    let mut referred: Referred = vec![
        ("Problem".into(), Problem::schema()),
        ("Outcome".into(), Outcome::schema()),
        ("ItemStatus".into(), ItemStatus::schema()),
        ("LogEntry".into(), LogEntry::schema()),
    ];
    Problem::schemas(&mut referred);
    JobOptions::schemas(&mut referred);
    let mut bodies = Vec::new();
    for task_type in TASK_TYPES {
        let (initial, rest) = task_type.name.split_at(1);
        let name = format!("{}{rest}Job", initial.to_uppercase());
        bodies.push(reference(&name));
        schemas[name] = job_schema(task_type, &mut referred);
    }
    schemas["CreateJob"] = json!({"oneOf": bodies});
    for (name, schema) in referred {
        schemas[name] = json!(schema);
    }
}

/// A job's body is its task type's fields together with those that every job takes.
fn job_schema(task_type: &TaskType, referred: &mut Referred) -> Value {
    let mut body = json!((task_type.schema)(referred));
    let mut options = json!(JobOptions::schema());
    for (name, option) in fields_mut(&mut options["properties"]) {
        body["properties"][name] = option.take();
    }
    let mut names = vec![task_type.name];
    names.extend(task_type.aliases);
    body["properties"]["task_type"] = json!({"type": "string", "enum": names});

    let mut required = body["required"].as_array().cloned().unwrap_or_default();
    // A body that names no task type is a `pi` job.
    if task_type.name != "pi" {
        required.push("task_type".into());
    }
    body["required"] = required.into();
    body
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

/// The fields of an object. Any other value has none.
fn fields_mut(object: &mut Value) -> impl Iterator<Item = (&String, &mut Value)> {
    object.as_object_mut().into_iter().flatten()
}
