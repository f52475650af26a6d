//! Returned files on the receiver's disk: their modes, their names, and what they never replace.

use std::{
    fs,
    os::unix::fs::{PermissionsExt, symlink},
    process::Command,
};

use crate::{file_support::*, support::*};

async fn laptop_with_worker() -> (Fleet, Laptop, Process) {
    let fleet = fleet(&[]).await;
    let worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    (fleet, laptop, worker)
}

fn run_script(fleet: &Fleet, laptop: &Laptop, flags: &str, script: &str) -> Command {
    let mut command = laptop.paceline(fleet, &["run", "command", "-c", script]);
    command.args(words(flags));
    command
}

#[tokio::test]
async fn modes_follow_the_umask() {
    let (fleet, laptop, _worker) = laptop_with_worker().await;
    let text = "cd $PACELINE_OUTPUT_DIR; mkdir d; seq 9 > d/small; seq 99999 > tool; chmod 777 tool d; chmod 666 d/small";
    let job = fleet.run(script(text)).await.job.job_id;
    let collect = laptop.paceline(&fleet, &["output", job.as_str(), "--output-dir", "got"]);
    let mut command = Command::new("sh");
    command
        .args(["-c", "umask 027; exec \"$@\"", "sh"])
        .arg(collect.get_program());
    let variables = collect
        .get_envs()
        .filter_map(|(name, value)| Some((name, value?)));
    printed(
        command
            .args(collect.get_args())
            .envs(variables)
            .current_dir(&laptop.0),
    );
    let mode = |name| laptop.path(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(
        ["got/d", "got/d/small", "got/tool"].map(mode),
        [0o750, 0o640, 0o750]
    );
    assert_eq!(
        files_in(&laptop.path("got")).len(),
        2,
        "a partial file is left"
    );
}

#[tokio::test]
async fn items_that_return_the_same_name_keep_a_file_each_in_a_folder_and_in_an_archive() {
    let (fleet, laptop, _worker) = laptop_with_worker().await;
    let text = "echo {} > $PACELINE_OUTPUT_DIR/result.txt";
    let log = succeed(&mut run_script(
        &fleet,
        &laptop,
        "--range 3 --output-dir got --job-id j",
        text,
    ))
    .await;
    assert_has(
        log,
        "result.txt is saved as result.3.txt: an earlier item returned the same name",
    );
    let archive = fleet.output(&job_id("j"), &[("format", "tar")]).await;
    tar::Archive::new(&archive[..])
        .unpack(laptop.path("unpacked"))
        .unwrap();
    for folder in ["got", "unpacked"] {
        let read = |name| laptop.read(format!("{folder}/{name}"));
        assert_eq!(
            ["result.txt", "result.2.txt", "result.3.txt"].map(read),
            ["0\n", "1\n", "2\n"]
        );
    }
}

#[tokio::test]
async fn a_file_is_replaced_only_if_that_is_asked_for() {
    let (fleet, laptop, _worker) = laptop_with_worker().await;
    laptop.write("a.txt", "old\n");
    laptop.write("untouched", "");
    // The change keeps the size, and comes within a tick of the clock.
    let edit = |flags| {
        run_script(
            &fleet,
            &laptop,
            flags,
            "[ {} = untouched ] || echo new 1<> {}",
        )
    };
    for _ in 0..2 {
        let log = succeed(&mut edit("--transfer --item a.txt --item untouched")).await;
        assert_has(&log, "a.txt is saved as a.returned.txt");
        assert_has(&log, "1 returned file(s)");
    }
    assert_eq!(
        ["a.txt", "a.returned.txt"].map(|it| laptop.read(it)),
        ["old\n", "new\n"]
    );
    assert_eq!(files_in(&laptop.0).len(), 3);
    succeed(&mut edit("--transfer --item a.txt --overwrite")).await;
    assert_eq!(laptop.read("a.txt"), "new\n");
}

#[tokio::test]
async fn no_link_leads_a_file_out_of_the_folder() {
    let (fleet, laptop, _worker) = laptop_with_worker().await;
    laptop.write("outside/secret", "kept");
    laptop.write("got/real/x", "");
    symlink("../outside", laptop.path("got/folder")).unwrap();
    symlink("../outside/secret", laptop.path("got/file")).unwrap();
    symlink("real", laptop.path("got/inner")).unwrap();
    let text =
        "cd $PACELINE_OUTPUT_DIR; mkdir folder inner; echo x | tee folder/secret file inner/y";
    let log = succeed(&mut run_script(
        &fleet,
        &laptop,
        "--output-dir got --overwrite",
        text,
    ))
    .await;
    assert_has(log, "folder/secret is saved as folder.returned/secret");
    assert_eq!(files_in(&laptop.path("outside")).len(), 1);
    assert_eq!(laptop.read("outside/secret"), "kept");
    for name in ["got/folder.returned/secret", "got/file", "got/real/y"] {
        assert_eq!(laptop.read(name), "x\n");
    }
}

#[tokio::test]
async fn what_is_written_beside_a_sent_file_comes_back_and_what_does_not_is_named() {
    let (fleet, laptop, _worker) = laptop_with_worker().await;
    laptop.write("in/a", "a");
    laptop.write("in/b", noise(0, 100_000));
    let text = "cp {} {}.copy; ln -sf a in/link; [ {} = in/a ] || echo more >> in/a";
    let flags = "--file in --item in/a --item in/b --output-dir got";
    let log = succeed(&mut run_script(&fleet, &laptop, flags, text)).await;
    assert_has(&log, "\"in/link\" is not a regular file");
    assert_has(&log, "\"in/a\" was sent to every item");
    assert_eq!(
        files_in(&laptop.path("got")),
        ["got/in/a.copy", "got/in/b.copy"].map(|it| laptop.path(it))
    );
    assert!(fs::read(laptop.path("got/in/b.copy")).unwrap() == noise(0, 100_000));

    let flags = "--file in --max-output-bytes 1000 --output-dir none";
    let log = succeed(&mut run_script(&fleet, &laptop, flags, "cp in/b scratch")).await;
    assert_has(log, "is not returned: it is more than max_output_bytes");
}
