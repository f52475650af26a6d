//! Every released route is still served, with its parameters, fields and statuses.

use serde_json::{Value, json};

use crate::{
    schemas::{Direction, Schemas, resolve},
    support::{assert_none, assert_noticed, recorded_text, start_fleet},
};

fn released_document() -> Value {
    serde_json::from_str(&recorded_text("openapi.json")).unwrap()
}

/// Each way in which `today` would break a client that was written for `released`.
fn breaks(released: &Value, today: &Value) -> Vec<String> {
    let requests = Schemas {
        released,
        today,
        direction: Direction::Request,
    };
    let responses = Schemas {
        direction: Direction::Response,
        ..requests
    };
    let mut breaks = Vec::new();
    for (path, operations) in members(&released["paths"]) {
        for (method, old) in members(operations) {
            let route = format!("{method} {path}");
            let Some(new) = today["paths"][path].get(method) else {
                breaks.push(format!("{route} is gone"));
                continue;
            };
            if old["security"] != new["security"] {
                breaks.push(format!("{route} has another rule for tokens"));
            }
            breaks.extend(parameter_breaks(requests, &route, old, new));
            breaks.extend(request_breaks(requests, &route, old, new));
            breaks.extend(response_breaks(responses, &route, old, new));
        }
    }
    breaks
}

fn parameter_breaks(schemas: Schemas, route: &str, old: &Value, new: &Value) -> Vec<String> {
    let mut breaks = Vec::new();
    for parameter in parameters(old) {
        let place = format!("{route} parameter {}", parameter["name"]);
        match same_parameter(new, parameter) {
            Some(kept) => {
                breaks.extend(schemas.breaks(&place, &parameter["schema"], &kept["schema"]))
            }
            None => breaks.push(format!("{place} is gone")),
        }
    }
    for parameter in parameters(new) {
        let was_required = same_parameter(old, parameter).is_some_and(is_required);
        if is_required(parameter) && !was_required {
            breaks.push(format!("{route} requires {}", parameter["name"]));
        }
    }
    breaks
}

fn request_breaks(schemas: Schemas, route: &str, old: &Value, new: &Value) -> Vec<String> {
    let old = &old["requestBody"];
    let new = &new["requestBody"];
    if is_required(new) && !is_required(old) {
        return vec![format!("{route} requires a body")];
    }
    content_breaks(schemas, &format!("{route} request"), old, new)
}

fn response_breaks(schemas: Schemas, route: &str, old: &Value, new: &Value) -> Vec<String> {
    let mut breaks = Vec::new();
    for (status, old_response) in members(&old["responses"]) {
        let place = format!("{route} response {status}");
        let Some(new_response) = new["responses"].get(status) else {
            breaks.push(format!("{place} is gone"));
            continue;
        };
        let old_response = resolve(schemas.released, old_response);
        let new_response = resolve(schemas.today, new_response);
        breaks.extend(content_breaks(schemas, &place, old_response, new_response));
    }
    breaks
}

/// Compares the bodies of two requests, or of two responses.
fn content_breaks(schemas: Schemas, place: &str, old: &Value, new: &Value) -> Vec<String> {
    let mut breaks = Vec::new();
    for (content_type, old) in members(&old["content"]) {
        let place = format!("{place} {content_type}");
        match new["content"].get(content_type) {
            Some(new) => breaks.extend(schemas.breaks(&place, &old["schema"], &new["schema"])),
            None => breaks.push(format!("{place} is gone")),
        }
    }
    breaks
}

fn members(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn parameters(operation: &Value) -> impl Iterator<Item = &Value> {
    operation["parameters"].as_array().into_iter().flatten()
}

fn same_parameter<'a>(operation: &'a Value, parameter: &Value) -> Option<&'a Value> {
    parameters(operation).find(|it| it["name"] == parameter["name"] && it["in"] == parameter["in"])
}

fn is_required(part: &Value) -> bool {
    part["required"] == true
}

#[tokio::test]
async fn every_released_route_and_field_is_kept() {
    let fleet = start_fleet(tempfile::tempdir().unwrap(), None).await;
    let today = fleet.admin.get("/api/openapi.json").await.unwrap();
    assert_none(&breaks(&released_document(), &today));
}

/// What is found when the part of the released document at this JSON pointer is changed.
fn breaks_after(pointer: &str, change: impl FnOnce(&mut Value)) -> Vec<String> {
    let released = released_document();
    let mut today = released.clone();
    change(today.pointer_mut(pointer).expect(pointer));
    breaks(&released, &today)
}

fn after_removing(pointer: &str, member: &str) -> Vec<String> {
    breaks_after(pointer, |object| {
        object.as_object_mut().unwrap().remove(member).unwrap();
    })
}

fn after_setting(schema: &str, value: Value) -> Vec<String> {
    breaks_after(&format!("/components/schemas/{schema}"), |old| *old = value)
}

fn after_adding(schema: &str, name: &str) -> Vec<String> {
    breaks_after(&format!("/components/schemas/{schema}"), |list| {
        list.as_array_mut().unwrap().push(name.into());
    })
}

#[test]
fn a_lost_route_status_or_parameter_is_noticed() {
    let assign = "/paths/~1api~1assign_chunk";
    assert_noticed(&after_removing(assign, "post"), "assign_chunk is gone");
    let responses = format!("{assign}/get/responses");
    assert_noticed(&after_removing(&responses, "204"), "204 is gone");

    let wait = format!("{assign}/get/parameters/1");
    let renamed = breaks_after(&wait, |parameter| parameter["name"] = json!("timeout"));
    assert_noticed(&renamed, "\"wait\" is gone");
    let required = breaks_after(&wait, |parameter| parameter["required"] = json!(true));
    assert_noticed(&required, "requires \"wait\"");
}

#[test]
fn a_request_that_would_be_refused_is_noticed() {
    let pi_fields = "/components/schemas/PiJob/properties";
    assert_noticed(&after_removing(pi_fields, "seed"), ".seed is gone");
    let required = after_adding("RegisterWorker/required", "capabilities");
    assert_noticed(&required, "requires \"capabilities\"");
    let fewer_values = after_setting("WalkAgeBy/enum", json!(["modified", "changed"]));
    assert_noticed(&fewer_values, "lost the value \"accessed\"");
    let other_type = after_setting("RegisterWorker/properties/name/type", json!("integer"));
    assert_noticed(&other_type, "no match for the type \"string\"");
    let higher_limit = after_setting("RegisterWorker/properties/slots/minimum", json!(2));
    assert_noticed(&higher_limit, "another minimum");
}

#[test]
fn a_reply_that_a_released_client_could_not_read_is_noticed() {
    let job_fields = "/components/schemas/JobSummary/properties";
    assert_noticed(&after_removing(job_fields, "user"), ".user is gone");
    let new_value = after_adding("Outcome/enum", "reserved");
    assert_noticed(&new_value, "new value \"reserved\"");
    let optional = after_setting("WorkerRegistered/required", json!(["worker_id"]));
    assert_noticed(&optional, "may lack \"lease_seconds\"");
    let nullable = after_setting(
        "RunningChunk/properties/slot/type",
        json!(["integer", "null"]),
    );
    assert_noticed(&nullable, "no match for the type \"null\"");
}

#[test]
fn additions_that_a_released_client_can_bear_are_allowed() {
    assert_none(&after_adding("Code/enum", "out_of_memory"));
    assert_none(&after_adding("WalkAgeBy/enum", "born"));
    assert_none(&after_adding("WorkerRegistered/required", "capabilities"));
    assert_none(&after_setting("RegisterWorker/required", json!(["name"])));
}
