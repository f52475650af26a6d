//! Walks against `du`, `gdu` and `diskus`, and on a file system that is slow to answer.

use std::{fs, path::Path, process::Command};

use paceline_harness::{Fleet, Process};
use serde_json::json;

use crate::{
    bench::Bench,
    measure::{TimedJob, cores, in_turns, start_worker, time_command, time_job, time_shell},
    report::Figure,
};

const EXTENSIONS: [&str; 5] = ["c", "png", "txt", "gz", "mp4"];
/// What [`make_tree`] makes for two levels.
const ENTRIES_IN_TWO_LEVELS: u32 = 2331;

/// The figures of one tree.
struct LocalWalk {
    against_du: Figure,
    /// Its time is the better of two: with its default threads, and with one for each core.
    against_diskus: Figure,
    /// With a flag that needs the private scheduler and worker.
    with_fleet: Figure,
}

/// The most memory that each program used for one walk, in megabytes.
struct Peaks {
    scheduler: f64,
    worker: f64,
}

/// Each level has ten folders, and each folder twenty files: 23,331 entries for three levels.
fn make_tree(folder: &Path, levels: u32) {
    fs::create_dir_all(folder).expect("a folder");
    for (number, extension) in (0..20).zip(EXTENSIONS.iter().cycle()) {
        let path = folder.join(format!("file-{number}.{extension}"));
        let file = fs::File::create(path).expect("a file");
        file.set_len(997 << number).expect("a sparse file");
    }
    if levels > 0 {
        for number in 0..10 {
            make_tree(&folder.join(format!("folder-{number}")), levels - 1);
        }
    }
}

async fn walk(fleet: &Fleet, path: &Path) -> TimedJob {
    time_job(fleet, json!({"task_type": "walk", "path": path})).await
}

async fn worker_for(fleet: &Fleet, path: &Path) -> Process {
    let mut command = fleet.worker_command("w");
    command.args(["--slots", &cores().to_string()]);
    start_worker(command.arg("--allow-path").arg(path)).await
}

pub async fn run(bench: &Bench) {
    run_local(bench).await;
    run_on_fleet(bench).await;
}

/// `paceline run --local`, from its start to its exit.
async fn run_local(bench: &Bench) {
    let small = local_walk(bench, 9).await;
    bench.record(small.against_du.at_least(1.0));
    bench.record(small.against_diskus);
    let large = local_walk(bench, 56).await;
    bench.record(large.against_du.at_least(1.5));
    bench.record(large.against_diskus.at_least(0.9));
    bench.record(large.with_fleet);
}

/// Walks a folder that has this many trees of two levels.
async fn local_walk(bench: &Bench, trees: u32) -> LocalWalk {
    let folder = tempfile::tempdir().expect("a folder");
    let root = folder.path();
    for number in 0..trees {
        make_tree(&root.join(number.to_string()), 2);
    }
    time_shell(&format!("sync -f {}", root.display()));
    let time_of =
        |mut command: Command, flags: &[&str]| time_command(command.args(flags).arg(root));
    let paceline = || bench.programs.command("paceline");
    let threads = format!("--threads={}", cores());
    let round = async || {
        [
            time_of(paceline(), &["run", "--local", "--quiet", "walk"]),
            time_of(paceline(), &["run", "--local", "--quiet", "--json", "walk"]),
            time_of(Command::new("du"), &["-s"]),
            time_of(Command::new("diskus"), &[]),
            time_of(Command::new("diskus"), &[&threads]),
        ]
    };
    let [ours, with_fleet, du, diskus, diskus_on_cores] = in_turns(21, round).await;
    let best_diskus = diskus.min(diskus_on_cores);
    let name = format!(
        "a local walk of {} entries",
        1 + trees * ENTRIES_IN_TWO_LEVELS
    );
    LocalWalk {
        against_du: Figure::speed(format!("{name}, against `du -s`"), ours, du),
        against_diskus: Figure::speed(format!("{name}, against `diskus`"), ours, best_diskus),
        with_fleet: Figure::speed(
            format!("{name} with `--json`, against `du -s`"),
            with_fleet,
            du,
        ),
    }
}

async fn run_on_fleet(bench: &Bench) {
    let folder = tempfile::tempdir().expect("a folder");
    let root = folder.path();
    for number in 0..20 {
        make_tree(&root.join(format!("{}/{number}", number / 2)), 3);
    }
    time_shell(&format!("sync -f {}", root.display()));
    let of_a_tenth = peaks(bench, &root.join("0")).await;
    let of_all = peaks(bench, root).await;
    against_peers(bench, root).await;
    bench.record(growth("scheduler", of_a_tenth.scheduler, of_all.scheduler));
    bench.record(growth("worker", of_a_tenth.worker, of_all.worker));
}

async fn peaks(bench: &Bench, path: &Path) -> Peaks {
    let fleet = bench.fleet(&[]).await;
    let worker = worker_for(&fleet, path).await;
    walk(&fleet, path).await;
    Peaks {
        scheduler: fleet.scheduler.process.megabytes("VmHWM"),
        worker: worker.megabytes("VmHWM"),
    }
}

fn growth(program: &str, small: f64, large: f64) -> Figure {
    let name = format!("the {program}'s peak at ten times the entries");
    Figure::new(name, large / small, "×").from(format!("{large:.0} MB against {small:.0} MB"))
}

async fn against_peers(bench: &Bench, root: &Path) {
    let fleet = bench.fleet(&[]).await;
    let _worker = worker_for(&fleet, root).await;
    let shown = root.display();
    let mut entries = 0;
    let round = async || {
        let ours = walk(&fleet, root).await;
        entries = ours.status.job.items_done;
        let du = time_shell(&format!("du -s {shown}"));
        let gdu = time_shell(&format!("gdu --non-interactive --no-progress {shown}"));
        [ours.seconds, du, gdu]
    };
    let [ours, du, gdu] = in_turns(7, round).await;
    let name = format!("{entries} entries, against `du -s`");
    bench.record(Figure::speed(name, ours, du).at_least(1.5));
    bench.record(Figure::speed("against `gdu`", ours, gdu).at_least(1.0));
}

pub async fn run_slow(bench: &Bench) {
    let folder = tempfile::tempdir().expect("a folder");
    let wrapper = folder.path().join("slow_metadata");
    let source = "bench/peers/slow_metadata.c";
    time_shell(&format!(
        "cc -O2 -pthread -o {} {source}",
        wrapper.display()
    ));
    let bushy = folder.path().join("bushy");
    for number in 0..5 {
        make_tree(&bushy.join(number.to_string()), 3);
    }
    let flat = folder.path().join("flat");
    let script = "seq 200000 | xargs touch; sync -f .";
    time_shell(&format!("mkdir {0}; cd {0}; {script}", flat.display()));

    let seconds = async |path, slots| slow_walk(bench, &wrapper, path, slots).await;
    let bushy_on_many = seconds(&bushy, "32").await;
    let flat_on_many = seconds(&flat, "32").await;
    let (bushy_on_one, flat_on_one) = tokio::join!(seconds(&bushy, "1"), seconds(&flat, "1"));
    let name = "32 slots against one at 1 ms a call, a bushy tree";
    bench.record(Figure::speed(name, bushy_on_many, bushy_on_one).at_least(24.0));
    let name = "the same, one directory of 200,000 files";
    bench.record(Figure::speed(name, flat_on_many, flat_on_one).at_least(24.0));
}

/// The time of a walk by a worker that runs under `wrapper`, which delays its calls for metadata.
async fn slow_walk(bench: &Bench, wrapper: &Path, path: &Path, slots: &str) -> f64 {
    let fleet = bench.fleet(&[]).await;
    let plain = fleet.worker_command("w");
    let mut command = Command::new(wrapper);
    command.arg(plain.get_program());
    command.args(["--slots", slots, "--allow-path"]).arg(path);
    for (name, value) in plain.get_envs() {
        if let Some(value) = value {
            command.env(name, value);
        }
    }
    let _worker = start_worker(&mut command).await;
    walk(&fleet, path).await.seconds
}
