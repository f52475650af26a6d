//! Walks against `du` and `gdu`, and on a file system that is slow to answer.

use std::{fs, path::Path, process::Command};

use paceline_harness::Process;
use serde_json::json;

use crate::{
    measure::{cores, fleet, in_turns, time_job, time_shell},
    report::{Target, figure, speed},
};

/// Each level has ten folders, and each folder twenty files: 23,331 entries for three levels.
fn grow(folder: &Path, levels: u32) {
    fs::create_dir_all(folder).expect("a folder");
    for (number, extension) in (0..20).zip(["c", "png", "txt", "gz", "mp4"].iter().cycle()) {
        fs::File::create(folder.join(format!("file-{number}.{extension}")))
            .and_then(|file| file.set_len(997 << number))
            .expect("a file");
    }
    (0..10)
        .filter(|_| levels > 0)
        .for_each(|number| grow(&folder.join(format!("folder-{number}")), levels - 1));
}

pub async fn run() {
    let folder = tempfile::tempdir().expect("a folder");
    (0..20).for_each(|number| grow(&folder.path().join(format!("{}/{number}", number / 2)), 3));
    let (root, slots) = (
        folder.path().to_str().expect("a plain path"),
        cores().to_string(),
    );
    time_shell(&format!("sync -f {root}"));
    let (mut peaks, mut entries) = (Vec::new(), 0);
    for path in [format!("{root}/0"), root.into()] {
        let fleet = fleet(&[]).await;
        let worker = fleet
            .worker("w", &["--allow-path", root, "--slots", &slots])
            .await;
        entries = time_job(&fleet, json!({"task_type": "walk", "path": path}))
            .await
            .1
            .job
            .items_done;
        peaks.push([&fleet.scheduler.process, &worker].map(|process| process.megabytes("VmHWM")));
    }
    let fleet = fleet(&[]).await;
    let _worker = fleet
        .worker("w", &["--allow-path", root, "--slots", &slots])
        .await;
    let round = async || {
        let ours = time_job(&fleet, json!({"task_type": "walk", "path": root}))
            .await
            .0;
        [
            ours,
            time_shell(&format!("du -s {root}")),
            time_shell(&format!("gdu --non-interactive --no-progress {root}")),
        ]
    };
    let [ours, du, gdu] = in_turns(7, round).await;
    speed(
        format_args!("{entries} entries, against `du -s`"),
        ours,
        du,
        1.5,
    );
    speed("against `gdu`", ours, gdu, 1.0);
    for (index, name) in ["scheduler", "worker"].into_iter().enumerate() {
        let (small, large) = (peaks[0][index], peaks[1][index]);
        figure(
            format_args!("the {name}'s peak at ten times the entries"),
            large / small,
            "×",
            Target::None,
            format_args!("{large:.0} MB against {small:.0} MB"),
        );
    }
}

pub async fn run_slow() {
    let folder = tempfile::tempdir().expect("a folder");
    let [bushy, flat, slow] =
        ["bushy", "flat", "slow_metadata"].map(|name| folder.path().join(name));
    time_shell(&format!(
        "cc -O2 -pthread -o {} bench/peers/slow_metadata.c",
        slow.display()
    ));
    (0..5).for_each(|number| grow(&bushy.join(number.to_string()), 3));
    time_shell(&format!(
        "mkdir {0}; cd {0}; seq 200000 | xargs touch; sync -f .",
        flat.display()
    ));
    let walk = async |path: &Path, slots: &str| {
        let fleet = fleet(&[]).await;
        let (plain, mut command) = (fleet.worker_command("w"), Command::new(&slow));
        command
            .arg(plain.get_program())
            .args(["--slots", slots, "--allow-path"])
            .arg(path);
        let mut worker = Process::spawn(
            command.envs(
                plain
                    .get_envs()
                    .filter_map(|(name, value)| Some((name, value?))),
            ),
        );
        worker.until_logged("has joined").await;
        time_job(&fleet, json!({"task_type": "walk", "path": path}))
            .await
            .0
    };
    let many = [walk(&bushy, "32").await, walk(&flat, "32").await];
    let one = tokio::join!(walk(&bushy, "1"), walk(&flat, "1"));
    speed(
        "32 slots against one at 1 ms a call, a bushy tree",
        many[0],
        one.0,
        24.0,
    );
    speed(
        "the same, one directory of 200,000 files",
        many[1],
        one.1,
        24.0,
    );
}
