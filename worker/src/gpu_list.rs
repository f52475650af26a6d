//! A list of GPUs, named as `CUDA_VISIBLE_DEVICES` names them.

use std::str::FromStr;

use paceline_protocol::MAX_GPUS;

/// No real name is longer.
const MAX_NAME_BYTES: usize = 100;

/// Devices, each by its number or its UUID. No name comes twice.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GpuList(Vec<String>);

impl GpuList {
    /// Reads names as CUDA does: the list ends before the first that is not valid, such as `-1`.
    pub(crate) fn until_invalid<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let mut list = Self::default();
        for name in names {
            if list.add(name.trim()).is_err() {
                break;
            }
        }
        list
    }

    pub(crate) fn names(&self) -> &[String] {
        &self.0
    }

    fn add(&mut self, name: &str) -> Result<(), String> {
        let name = match name.parse::<u16>() {
            Ok(number) => number.to_string(),
            Err(_) if is_uuid(name) => name.into(),
            Err(_) => {
                return Err(format!(
                    "{name:?} is not a device; give numbers such as 0,1, UUIDs as `nvidia-smi -L` \
                     shows them, or none"
                ));
            }
        };
        if self.0.contains(&name) {
            return Err(format!("device {name} is listed twice"));
        }
        if self.0.len() == MAX_GPUS as usize {
            return Err(format!("a worker can have at most {MAX_GPUS} GPUs"));
        }
        self.0.push(name);
        Ok(())
    }
}

/// Whether this can be the UUID of a GPU, or of one instance of a partitioned GPU.
fn is_uuid(name: &str) -> bool {
    let Some(rest) = name.strip_prefix("GPU-").or(name.strip_prefix("MIG-")) else {
        return false;
    };
    let is_allowed = |letter: char| letter.is_ascii_alphanumeric() || matches!(letter, '-' | '/');
    !rest.is_empty() && name.len() <= MAX_NAME_BYTES && rest.chars().all(is_allowed)
}

/// Reads the value of `--gpus`.
impl FromStr for GpuList {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut list = Self::default();
        if matches!(text.trim(), "" | "none") {
            return Ok(list);
        }
        for name in text.split(',') {
            list.add(name.trim())?;
        }
        Ok(list)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn the_flag_takes_numbers_uuids_or_none() {
        let read = |text: &str| text.parse::<GpuList>().map(|list| list.0.join(" "));
        assert_eq!(read("0, 1,GPU-8f2e-01").unwrap(), "0 1 GPU-8f2e-01");
        assert_eq!(read("none").unwrap(), "");
        assert!(read("1,01").unwrap_err().contains("twice"));
        for text in ["all", "0,", "0.5", "-1", "0,none", "GPU-"] {
            assert!(read(text).unwrap_err().contains("such as 0,1"), "{text}");
        }
        let too_many: Vec<_> = (0..=MAX_GPUS).map(|number| number.to_string()).collect();
        assert!(read(&too_many.join(",")).unwrap_err().contains("at most"));
    }

    #[test]
    fn the_variable_ends_at_its_first_invalid_name() {
        let read = |text: &str| GpuList::until_invalid(text.split(',')).0.join(" ");
        assert_eq!(read("2,0,-1,1"), "2 0");
        assert_eq!(read("NoDevFiles"), "");
        assert_eq!(read(""), "");
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn what_is_read_from_the_variable_is_a_valid_flag(text in "((GPU-|MIG-|-)?[0-3a /]{0,2},){0,8}") {
            let list = GpuList::until_invalid(text.split(','));
            prop_assert_eq!(list.0.join(",").parse(), Ok(list));
        }
    }
}
