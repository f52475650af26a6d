//! Finds out what a worker has: its cores, its memory and its GPUs.
//!
//! A flag comes first. Without one, the worker takes what the machine has, within the limits of its
//! control group and its Slurm allocation.

mod nvidia;

use std::{env, fmt, thread};

use paceline_program::memory_limit_bytes;
use paceline_protocol::{MAX_MEMORY_BYTES, MAX_SLOTS, Size};
use paceline_usercode::MemoryMeter;

use self::nvidia::NoList;
use crate::{gpu_list::GpuList, memory::MemoryLimit};

/// Looks up an environment variable.
type Environment<'a> = &'a dyn Fn(&str) -> Option<String>;

/// It displays as a line for the log, which says where each figure came from.
pub struct Hardware {
    pub slots: Found<u32>,
    pub memory: Found<MemoryLimit>,
    pub gpus: Found<GpuList>,
}

#[derive(Debug, PartialEq)]
pub struct Found<T> {
    pub value: T,
    /// The flag, the variable or the other source that gave it.
    source: &'static str,
}

impl Hardware {
    /// Detects whatever no flag has given.
    pub fn detect(slots: Option<u32>, memory_bytes: Option<u64>, gpus: Option<GpuList>) -> Self {
        let environment = |name: &str| env::var(name).ok();
        Self {
            slots: match slots {
                Some(slots) => Found::new(slots, "--slots"),
                None => detect_slots(),
            },
            memory: match memory_bytes {
                Some(bytes) => Found::new(MemoryLimit::Given(bytes), "--memory"),
                None => detect_memory(memory_limit_bytes(), &environment),
            },
            gpus: match gpus {
                Some(gpus) => Found::new(gpus, "--gpus"),
                None => detect_gpus(&environment),
            },
        }
    }
}

impl<T> Found<T> {
    fn new(value: T, source: &'static str) -> Self {
        Self { value, source }
    }
}

/// The slots of a worker on this machine that is given no `--slots`.
pub fn default_slots() -> u32 {
    detect_slots().value
}

fn detect_slots() -> Found<u32> {
    let own_cores = thread::available_parallelism().map_or(1, usize::from);
    detect_cores(own_cores as u64, &|name| env::var(name).ok())
}

/// Slurm does not always confine a job to its cores, so the system may report more.
fn detect_cores(own_cores: u64, environment: Environment<'_>) -> Found<u32> {
    let as_slots = |cores: u64| cores.min(MAX_SLOTS.into()) as u32;
    match slurm_cores(environment) {
        Some(cores) if cores <= own_cores => Found::new(as_slots(cores), "Slurm"),
        _ => Found::new(as_slots(own_cores), "the system"),
    }
}

fn detect_memory(own_bytes: u64, environment: Environment<'_>) -> Found<MemoryLimit> {
    let as_limit = |bytes: u64| MemoryLimit::Detected(bytes.min(MAX_MEMORY_BYTES));
    match slurm_memory_bytes(environment) {
        Some(bytes) if bytes <= own_bytes => Found::new(as_limit(bytes), "Slurm"),
        _ => Found::new(as_limit(own_bytes), "the system"),
    }
}

fn slurm_cores(environment: Environment<'_>) -> Option<u64> {
    let for_task = positive_number(environment, "SLURM_CPUS_PER_TASK");
    for_task.or(positive_number(environment, "SLURM_CPUS_ON_NODE"))
}

/// Slurm counts in MiB, and 0 stands for all that the machine has.
fn slurm_memory_bytes(environment: Environment<'_>) -> Option<u64> {
    let mebibytes = match positive_number(environment, "SLURM_MEM_PER_NODE") {
        Some(for_node) => for_node,
        None => {
            let for_core = positive_number(environment, "SLURM_MEM_PER_CPU")?;
            for_core.saturating_mul(slurm_cores(environment).unwrap_or(1))
        }
    };
    Some(mebibytes.saturating_mul(1 << 20))
}

fn positive_number(environment: Environment<'_>, name: &str) -> Option<u64> {
    let number = environment(name)?.trim().parse().ok()?;
    (number > 0).then_some(number)
}

fn detect_gpus(environment: Environment<'_>) -> Found<GpuList> {
    if let Some(names) = environment("CUDA_VISIBLE_DEVICES") {
        let list = GpuList::until_invalid(names.split(','));
        return Found::new(list, "CUDA_VISIBLE_DEVICES");
    }
    // Slurm sets that variable whenever it grants a GPU. The driver may show those of other jobs.
    if environment("SLURM_JOB_ID").is_some() {
        return Found::new(GpuList::default(), "Slurm");
    }
    match nvidia::gpu_uuids() {
        Ok(uuids) => {
            let list = GpuList::until_invalid(uuids.iter().map(String::as_str));
            Found::new(list, nvidia::SOURCE)
        }
        Err(NoList::NotInstalled) => Found::new(GpuList::default(), "no NVIDIA driver"),
        Err(NoList::Failed(error)) => {
            tracing::warn!("cannot list the GPUs, so give --gpus if there are any: {error}");
            Found::new(GpuList::default(), "the NVIDIA driver failed")
        }
    }
}

impl fmt::Display for Hardware {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            slots,
            memory,
            gpus,
        } = self;
        write!(f, "slots: {} ({}); ", slots.value, slots.source)?;
        let size = Size(memory.value.bytes());
        write!(f, "memory: {size} ({})", memory.source)?;
        if !MemoryMeter::is_supported() {
            f.write_str(", but items' memory is not measured on this system")?;
        }
        match gpus.value.names() {
            [] => write!(f, "; GPUs: none ({})", gpus.source),
            names => write!(f, "; GPUs: {} ({})", names.join(","), gpus.source),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    /// An environment with these words, each `NAME=VALUE` without the `SLURM_`.
    fn slurm(words: &str) -> impl Fn(&str) -> Option<String> {
        move |name| {
            let prefix = format!("{}=", name.strip_prefix("SLURM_")?);
            let value = words.split(' ').find_map(|word| word.strip_prefix(&prefix));
            value.map(String::from)
        }
    }

    #[test]
    fn a_slurm_allocation_lowers_the_cores_and_the_memory() {
        for (words, cores, mebibytes) in [
            ("", 16, 8000),
            ("CPUS_ON_NODE=8 MEM_PER_NODE=2048", 8, 2048),
            ("CPUS_ON_NODE=8 CPUS_PER_TASK=2 MEM_PER_CPU=500", 2, 1000),
            ("CPUS_ON_NODE=64 MEM_PER_NODE=100000", 16, 8000),
            ("CPUS_PER_TASK=many MEM_PER_NODE=0", 16, 8000),
        ] {
            assert_eq!(detect_cores(16, &slurm(words)).value, cores, "{words}");
            let memory = detect_memory(8000 << 20, &slurm(words)).value;
            assert_eq!(memory, MemoryLimit::Detected(mebibytes << 20), "{words}");
        }
    }

    #[test]
    fn a_slurm_job_that_was_granted_no_gpu_has_none() {
        let found = detect_gpus(&slurm("JOB_ID=7"));
        assert_eq!(found, Found::new(GpuList::default(), "Slurm"));
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn no_variable_gives_nothing_or_more_than_the_system_has(
            words in "((CPUS_PER_TASK|CPUS_ON_NODE|MEM_PER_NODE|MEM_PER_CPU)=-?[0-9]{0,21}G? ){0,4}"
        ) {
            prop_assert!((1..=16).contains(&detect_cores(16, &slurm(&words)).value));
            let bytes = detect_memory(1 << 33, &slurm(&words)).value.bytes();
            prop_assert!((1 << 20..=1 << 33).contains(&bytes));
        }
    }
}
