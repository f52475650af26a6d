//! What a worker finds of its machine, and what it tells its items of that.

use std::{fs, process::Command};

use crate::support::*;

const THREAD_VARIABLES: [&str; 3] = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"];

/// NVIDIA's library on a machine with three GPUs, of which this account may not use the second.
const MOCK_NVML: &str = r#"
#include <stdio.h>
enum { SUCCESS = 0, NO_PERMISSION = 4 };
int nvmlInit_v2(void) { return SUCCESS; }
int nvmlShutdown(void) { return SUCCESS; }
int nvmlDeviceGetCount_v2(unsigned *count) { *count = 3; return SUCCESS; }
int nvmlDeviceGetHandleByIndex_v2(unsigned index, long *device) {
    *device = 100 + index;
    return index == 1 ? NO_PERMISSION : SUCCESS;
}
int nvmlDeviceGetUUID(long device, char *uuid, unsigned room) {
    snprintf(uuid, room, "GPU-%ld", device);
    return SUCCESS;
}
"#;

/// A worker that is told nothing of its machine, not even by the environment of the tests.
fn plain_worker(fleet: &Fleet) -> Command {
    let mut command = fleet.worker_command("w");
    command.env_remove("PACELINE_SLOTS");
    command.env_remove("CUDA_VISIBLE_DEVICES");
    for name in THREAD_VARIABLES {
        command.env_remove(name);
    }
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("SLURM_")) {
        command.env_remove(name);
    }
    command
}

async fn log_of_start(command: &mut Command) -> String {
    let mut worker = Process::spawn(command);
    worker.until_logged("has joined").await;
    worker.log()
}

#[tokio::test]
async fn a_worker_keeps_to_its_slurm_allocation_unless_a_flag_says_otherwise() {
    let fleet = fleet(&[]).await;
    let mut command = plain_worker(&fleet);
    command.env("SLURM_JOB_ID", "7");
    command.env("SLURM_CPUS_PER_TASK", "1");
    command.env("SLURM_MEM_PER_CPU", "300");
    command.env("CUDA_VISIBLE_DEVICES", "3");
    assert_has(
        log_of_start(&mut command).await,
        "slots: 1 (Slurm); memory: 300 MiB (Slurm); GPUs: 3 (CUDA_VISIBLE_DEVICES)",
    );

    let config = fleet.path("worker.toml");
    fs::write(&config, "gpus = [0, 1]").unwrap();
    command.env("PACELINE_MEMORY", "4G");
    command.args(["--slots", "5", "--config"]).arg(config);
    assert_has(
        log_of_start(&mut command).await,
        "slots: 5 (--slots); memory: 4 GiB (--memory); GPUs: 0,1 (--gpus)",
    );
}

#[tokio::test]
async fn a_worker_asks_nvidias_library_for_the_gpus_that_it_may_use() {
    let fleet = fleet(&[]).await;
    fs::write(fleet.path("nvml.c"), MOCK_NVML).unwrap();
    let compile = words("-shared -fPIC -o libnvidia-ml.so.1 nvml.c");
    printed(Command::new("cc").args(compile).current_dir(fleet.path("")));

    let mut command = plain_worker(&fleet);
    command.env("LD_LIBRARY_PATH", fleet.path(""));
    let log = log_of_start(&mut command).await;
    assert_has(&log, "GPUs: GPU-100,GPU-102 (NVML)");
    assert_has(&log, "GPU 1 is left out");

    command.args(["--gpus", "none"]);
    assert_has(log_of_start(&mut command).await, "GPUs: none (--gpus)");
}

#[test]
fn a_mistaken_flag_is_refused_with_its_fix() {
    for (flags, fix) in [
        ("--memory 700", "add a unit"),
        ("--memory lots", "such as 700MiB"),
        ("--gpus all", "such as 0,1"),
    ] {
        let ran = run(programs().command("worker").args(words(flags)));
        assert_eq!(ran.code, 2);
        assert_has(ran.stderr, fix);
    }
}

#[tokio::test]
async fn a_command_gets_one_thread_unless_its_job_or_its_worker_says_otherwise() {
    let fleet = fleet(&[]).await;
    let mut command = plain_worker(&fleet);
    command.args(COMMANDS).env("MKL_NUM_THREADS", "6");
    command.env("CUDA_VISIBLE_DEVICES", "4,5");
    let _worker = Process::spawn(&mut command);

    let job = script(
        "echo $OMP_NUM_THREADS $OPENBLAS_NUM_THREADS $MKL_NUM_THREADS $CUDA_VISIBLE_DEVICES",
    );
    assert_eq!(fleet.run(job.clone()).await.result["output"], "1 1 6 4,5\n");
    let job = with(job, json!({"env": {"OMP_NUM_THREADS": "3"}}));
    assert_eq!(fleet.run(job).await.result["output"], "3 1 6 4,5\n");
}
