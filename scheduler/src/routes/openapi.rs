//! The OpenAPI document: what the routes say of themselves, and what they all have in common.

use paceline_protocol::{JobOptions, Outcome, Problem};
use paceline_workloads::TASK_TYPES;
use serde_json::{Value, json};
use utoipa::{PartialSchema, ToSchema};

/// Stands for the body of a new job, whose schema comes from the task types.
#[derive(ToSchema)]
pub struct CreateJob {}

pub fn complete(of_routes: utoipa::openapi::OpenApi) -> Value {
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
    for (path, methods) in document["paths"].as_object_mut().into_iter().flatten() {
        let has_both = methods["get"]["operationId"]
            == methods
                .get("post")
                .map_or(json!(0), |it| it["operationId"].clone());
        methods
            .as_object_mut()
            .into_iter()
            .for_each(|methods| methods.retain(|_, operation| !operation.is_null()));
        for (method, operation) in methods.as_object_mut().into_iter().flatten() {
            complete_operation(path, operation);
            if let (true, Value::String(id)) =
                (has_both && method == "post", &mut operation["operationId"])
            {
                id.push_str("_by_post");
            }
        }
    }
    document
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("#/components/schemas/{name}")})
}

fn complete_operation(path: &str, operation: &mut Value) {
    for response in operation["responses"]
        .as_object_mut()
        .into_iter()
        .flat_map(|all| all.values_mut())
    {
        if response["description"].as_str().is_none_or(str::is_empty) {
            response["description"] = "Done".into();
        }
    }
    operation["responses"]["default"] = json!({"$ref": "#/components/responses/Problem"});
    let in_path = path.split('/').filter_map(|part| part.strip_prefix('{')?.strip_suffix('}')).map(|name| {
        let schema = if name.ends_with("_id") {
            json!(paceline_protocol::JobId::schema())["pattern"].take()
        } else {
            ".+".into()
        };
        json!({"name": name, "in": "path", "required": true, "schema": {"type": "string", "pattern": schema}})
    });
    let others = operation["parameters"]
        .as_array()
        .into_iter()
        .flatten()
        .filter(|it| it["in"] != "path")
        .cloned();
    operation["parameters"] = in_path.chain(others).collect();
}

/// A job's body is one task type's fields together with those that every job takes.
fn add_schemas(schemas: &mut Value) {
    let mut referred = vec![
        ("Problem".into(), Problem::schema()),
        ("Outcome".into(), Outcome::schema()),
    ];
    Problem::schemas(&mut referred);
    JobOptions::schemas(&mut referred);
    let options = json!(JobOptions::schema());
    let mut variants = Vec::new();
    for task_type in TASK_TYPES {
        let mut body = json!((task_type.schema)(&mut referred));
        for (name, option) in options["properties"].as_object().into_iter().flatten() {
            body["properties"][name] = option.clone();
        }
        let names: Vec<_> = [&task_type.name]
            .into_iter()
            .chain(task_type.aliases)
            .collect();
        body["properties"]["task_type"] = json!({"type": "string", "enum": names});
        let required = body["required"].as_array().into_iter().flatten().cloned();
        body["required"] = required
            .chain((task_type.name != "pi").then(|| "task_type".into()))
            .collect();
        let name = format!(
            "{}{}Job",
            task_type.name[..1].to_uppercase(),
            &task_type.name[1..]
        );
        variants.push(reference(&name));
        schemas[name] = body;
    }
    schemas["CreateJob"] = json!({"oneOf": variants});
    for (name, schema) in referred {
        schemas[name] = json!(schema);
    }
}
