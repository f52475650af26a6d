//! A job's `resources`: what one running item needs.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{
    fields::from_value,
    fleet::MAX_SLOTS,
    invalid::Invalid,
    resources::{Gpus, Resources, check_memory},
    size::Size,
    values::Count,
};

const MAX_ALTERNATIVES: usize = 8;

/// What one running item needs.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "an object such as {\"cpus\": 2, \"memory\": \"4G\", \"gpus\": 1}"
)]
pub struct ResourceRequest {
    /// 1 by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpus: Option<Count>,
    /// Without it, the need is learnt from the items' peaks.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub memory: Option<Size>,
    /// A whole number, or a fraction of one GPU.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gpus: Option<Gpus>,
}

/// One request, or a list of alternatives. It is read by [`ResourcesField::alternatives`], because
/// serde cannot say what is wrong with a value that may have two forms.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[schema(value_type = ResourcesForm)]
pub struct ResourcesField(Value);

#[derive(ToSchema)]
#[serde(untagged)]
#[expect(
    dead_code,
    reason = "it only describes the field in the OpenAPI document"
)]
enum ResourcesForm {
    One(ResourceRequest),
    Alternatives(Vec<ResourceRequest>),
}

impl ResourcesField {
    /// The checked alternatives, each once. Those with GPUs come first, since a worker tries them in
    /// order and the others could take the cores that a GPU needs.
    pub fn alternatives(&self) -> Result<Vec<Resources>, Invalid> {
        let Value::Array(list) = &self.0 else {
            return Ok(vec![read(&self.0, "resources")?]);
        };
        if !(1..=MAX_ALTERNATIVES).contains(&list.len()) {
            let cause = format!(
                "must list from 1 to {MAX_ALTERNATIVES} alternatives, not {}",
                list.len()
            );
            return Err(Invalid::field("resources", cause));
        }
        let mut alternatives = Vec::new();
        for (index, value) in list.iter().enumerate() {
            let alternative = read(value, &format!("resources[{index}]"))?;
            if !alternatives.contains(&alternative) {
                alternatives.push(alternative);
            }
        }
        alternatives.sort_by_key(|alternative| alternative.gpus == Gpus::NONE);
        Ok(alternatives)
    }
}

fn read(value: &Value, field: &str) -> Result<Resources, Invalid> {
    // Serde would read a list as the fields in their order.
    if value.is_array() {
        return Err(Invalid::field(field, "must be an object, not a list"));
    }
    let checked = from_value(value.clone()).and_then(check);
    checked.map_err(|invalid| invalid.inside(field))
}

fn check(request: ResourceRequest) -> Result<Resources, Invalid> {
    let cpus = request.cpus.unwrap_or(Count(1));
    let memory = match request.memory {
        None | Some(Size(0)) => 0,
        Some(size) => check_memory(size).map_err(|cause| Invalid::field("memory", cause))?,
    };
    Ok(Resources {
        cpus: cpus.within("cpus", 1, MAX_SLOTS.into())? as u32,
        memory,
        gpus: request.gpus.unwrap_or_default(),
    })
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn shown(value: Value) -> String {
        match ResourcesField(value).alternatives() {
            Ok(alternatives) => {
                let texts: Vec<_> = alternatives.iter().map(Resources::to_string).collect();
                texts.join("; ")
            }
            Err(invalid) => invalid.to_string(),
        }
    }

    #[test]
    fn alternatives_get_their_defaults_and_those_with_gpus_come_first() {
        assert_eq!(shown(json!({})), "1 cpu");
        let list = json!([{"cpus": 8}, {"gpus": 0.29, "memory": "4G"}, {"cpus": 8.0}]);
        assert_eq!(shown(list), "1 cpu, 4 GiB of memory and 0.29 GPU; 8 cpus");
    }

    #[test]
    fn an_error_names_the_field_and_the_fix() {
        for (value, expected) in [
            (json!({"gpu": 1}), "did you mean `gpus`?"),
            (json!({"cpus": 0}), "resources.cpus: must be from 1"),
            (json!({"cpus": 0.5}), "not a whole number"),
            (json!([{}, {"gpus": 1.5}]), "resources[1].gpus: must be"),
            (json!({"memory": 512}), "add a unit"),
            (json!({"memory": "lots"}), "not a size"),
            (json!([]), "from 1 to 8 alternatives"),
            (json!([[2]]), "must be an object"),
            (json!("gpus=1"), "an object such as"),
        ] {
            let error = shown(value);
            assert!(error.contains(expected), "{error}");
        }
    }
}
