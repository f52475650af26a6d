//! The flags that say what one running item needs.

use paceline_program::misuse;
use paceline_protocol::{Count, Gpus, MAX_SLOTS, ResourceRequest, Size, check_memory};
use serde_json::{Value, json};

#[derive(Default, clap::Args)]
pub struct ResourceFlags {
    /// The cores that one item of your own code needs [default: 1]
    #[arg(long, global = true, value_name = "N", value_parser = parse_cpus)]
    cpus: Option<Count>,
    /// The memory that one item needs, such as 700MiB or 4G [default: learnt as the job runs]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_memory)]
    memory: Option<Size>,
    /// How many GPUs one item needs, or a fraction of one
    #[arg(long, global = true, value_name = "N", value_parser = parse_gpus)]
    gpus: Option<Gpus>,
    /// One way to run an item, such as gpus=1,cpus=2,memory=4G; repeat it for each alternative
    #[arg(long, global = true, value_name = "NAME=VALUE,...", value_parser = parse_request)]
    resources: Vec<ResourceRequest>,
}

impl ResourceFlags {
    /// The job's `resources`, or null if no flag was given.
    pub fn field(&self) -> anyhow::Result<Value> {
        let single = ResourceRequest {
            cpus: self.cpus,
            memory: self.memory,
            gpus: self.gpus,
        };
        let has_single = single != ResourceRequest::default();
        // Clap would miss this conflict when the flags stand on both sides of the task type.
        match (has_single, &self.resources[..]) {
            (false, []) => Ok(Value::Null),
            (true, []) => Ok(json!(single)),
            (false, alternatives) => Ok(json!(alternatives)),
            (true, _) => Err(misuse(
                "--resources cannot be mixed with --cpus, --memory or --gpus; \
                 put them in each alternative, as in --resources gpus=1,cpus=2,memory=4G",
            )),
        }
    }
}

/// Parses one alternative, such as `gpus=1,cpus=2`.
fn parse_request(text: &str) -> Result<ResourceRequest, String> {
    let mut request = ResourceRequest::default();
    for part in text.split(',') {
        let Some((name, value)) = part.split_once('=') else {
            return Err(format!("{part:?} is not NAME=VALUE, as in gpus=1,cpus=2"));
        };
        let name = name.trim();
        let is_repeated = match name {
            "cpus" => request.cpus.replace(parse_cpus(value)?).is_some(),
            "memory" => request.memory.replace(parse_memory(value)?).is_some(),
            "gpus" => request.gpus.replace(parse_gpus(value)?).is_some(),
            _ => return Err(format!("{name:?} is not one of cpus, memory and gpus")),
        };
        if is_repeated {
            return Err(format!(
                "{name} is given twice; repeat --resources for each alternative"
            ));
        }
    }
    Ok(request)
}

fn parse_cpus(text: &str) -> Result<Count, String> {
    match text.parse() {
        Ok(Count(cpus)) if (1..=MAX_SLOTS.into()).contains(&cpus) => Ok(Count(cpus)),
        _ => Err(format!(
            "cpus must be a whole number from 1 to {MAX_SLOTS}, not {text:?}"
        )),
    }
}

fn parse_memory(text: &str) -> Result<Size, String> {
    match text.parse()? {
        Size(0) => Ok(Size(0)),
        size => check_memory(size).map(Size),
    }
}

fn parse_gpus(text: &str) -> Result<Gpus, String> {
    let Ok(count) = text.trim().parse::<f64>() else {
        return Err(format!(
            "gpus says how many an item needs, such as 1 or 0.5, not {text:?}; the worker chooses which"
        ));
    };
    Gpus::try_from(count).map_err(|cause| format!("gpus {cause}"))
}

#[cfg(test)]
mod tests {
    use paceline_protocol::ResourcesField;
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn an_alternative_reads_the_same_in_any_order(
            cpus in 1..=4096u64,
            mebibytes in 1..1_000_000u64,
            thousandths in 1..=1000u32,
            order in Just([0, 1, 2]).prop_shuffle(),
        ) {
            let gpus = Gpus { thousandths };
            let parts = [
                format!("cpus={cpus}"),
                format!("memory={mebibytes}MiB"),
                format!(" gpus = {}", f64::from(gpus)),
            ];
            let text = order.map(|place| parts[place].as_str()).join(",");
            let expected = ResourceRequest {
                cpus: Some(Count(cpus)),
                memory: Some(Size(mebibytes << 20)),
                gpus: Some(gpus),
            };
            prop_assert_eq!(parse_request(&text), Ok(expected));
        }

        #[test]
        fn what_the_flag_accepts_the_scheduler_accepts_too(
            text in "(cpus|gpus|memory|gpu|)=?[0-9.e-]{0,3}G?(,(cpus|gpus|memory)=[0-9.]{0,3}M?){0,2}",
        ) {
            if let Ok(request) = parse_request(&text) {
                let field: ResourcesField = serde_json::from_value(json!(request)).unwrap();
                prop_assert!(field.alternatives().is_ok());
            }
        }
    }
}
