//! Asks NVIDIA's driver which GPUs the machine has.
//!
//! A GPU is named by its UUID, because CUDA and the driver may number the devices differently.

use std::{
    io,
    process::{Command, Output},
};

use nvml_wrapper::{Nvml, error::NvmlError};
use paceline_system::IS_STATIC;

/// What is asked, for the log.
pub const SOURCE: &str = if IS_STATIC { "nvidia-smi" } else { "NVML" };

/// The exit code with which `nvidia-smi` says that there is no device.
const NO_DEVICE: i32 = 6;

/// Why there is no list.
#[derive(Debug, PartialEq)]
pub enum NoList {
    NotInstalled,
    Failed(String),
}

/// A static program cannot load the driver's library, so it runs the driver's program instead.
pub fn gpu_uuids() -> Result<Vec<String>, NoList> {
    if IS_STATIC {
        let flags = ["--query-gpu=uuid", "--format=csv,noheader"];
        return read_output(Command::new("nvidia-smi").args(flags).output());
    }
    ask_library().map_err(|error| match error {
        NvmlError::LibloadingError(_) => NoList::NotInstalled,
        error => NoList::Failed(error.to_string()),
    })
}

/// The library is loaded only now, so that the worker also runs without it.
fn ask_library() -> Result<Vec<String>, NvmlError> {
    let nvml = Nvml::init()?;
    let mut uuids = Vec::new();
    for index in 0..nvml.device_count()? {
        match nvml.device_by_index(index).and_then(|device| device.uuid()) {
            Ok(uuid) => uuids.push(uuid),
            Err(error) => tracing::warn!("GPU {index} is left out: {error}"),
        }
    }
    Ok(uuids)
}

/// `nvidia-smi` prints one line for each GPU: its UUID, or what is wrong with it.
fn read_output(output: io::Result<Output>) -> Result<Vec<String>, NoList> {
    let output = output.map_err(|error| match error.kind() {
        io::ErrorKind::NotFound => NoList::NotInstalled,
        _ => NoList::Failed(format!("nvidia-smi: {error}")),
    })?;
    if output.status.code() == Some(NO_DEVICE) {
        return Ok(Vec::new());
    }
    let printed = [output.stdout, output.stderr].join(&b'\n');
    let printed = String::from_utf8_lossy(&printed);
    let lines = printed.lines().map(str::trim);
    let (uuids, complaints): (Vec<_>, Vec<_>) = lines
        .filter(|line| !line.is_empty())
        .partition(|line| line.starts_with("GPU-"));
    if uuids.is_empty() && !output.status.success() {
        let cause = complaints.join(" ");
        let status = output.status;
        return Err(NoList::Failed(format!("nvidia-smi ({status}): {cause}")));
    }
    for complaint in complaints {
        tracing::warn!("a GPU may be left out: nvidia-smi says: {complaint}");
    }
    Ok(uuids.into_iter().map(String::from).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn list_from(script: &str) -> Result<Vec<String>, NoList> {
        read_output(Command::new("sh").args(["-c", script]).output())
    }

    #[test]
    fn a_broken_gpu_does_not_hide_the_others() {
        let script = "echo GPU-100; echo Unable to find GPU 1; echo GPU-102; exit 15";
        assert_eq!(list_from(script).unwrap(), ["GPU-100", "GPU-102"]);
    }

    #[test]
    fn no_program_no_device_and_a_failure_are_told_apart() {
        let missing = read_output(Command::new("/nowhere/nvidia-smi").output());
        assert_eq!(missing, Err(NoList::NotInstalled));
        assert_eq!(list_from("echo No devices were found; exit 6"), Ok(vec![]));
        let cause = "nvidia-smi (exit status: 9): no driver";
        let failed = list_from("echo no driver >&2; exit 9");
        assert_eq!(failed, Err(NoList::Failed(cause.into())));
    }
}
