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
    assert_has(&log, "not returned: \"in/link\", which is not a regular");
    assert_has(&log, "not returned: the change to \"in/a\", which was sent");
    assert_eq!(
        files_in(&laptop.path("got")),
        ["got/in/a.copy", "got/in/b.copy"].map(|it| laptop.path(it))
    );
    assert!(fs::read(laptop.path("got/in/b.copy")).unwrap() == noise(0, 100_000));

    let flags = "--file in --max-output-bytes 1000 --range 2 --job-id large";
    let text = "if [ {} = 0 ]; then cp in/b scratch; else cp in/a small; fi";
    succeed(&mut run_script(&fleet, &laptop, flags, text)).await;
    let mut collect = laptop.paceline(&fleet, &words("output large --output-dir later"));
    assert_has(succeed(&mut collect).await, "more than max_output_bytes");
    assert_eq!(
        files_in(&laptop.path("later")),
        [laptop.path("later/small")]
    );
}

#[tokio::test]
async fn scratch_files_stay_on_the_worker_unless_they_are_asked_for() {
    let (fleet, laptop, _worker) = laptop_with_worker().await;
    let text = "cp f scratch; echo printed";
    let job = with(script(text), json!({"files": {"f": "x"}}));
    let result = fleet.run(job).await.result;
    assert_eq!(result["returned_files"], 0);
    assert_has(result["not_returned"].to_string(), "set new_files");

    laptop.write("f", "x");
    let flags = "--file f --new-files discard --output-dir got";
    let log = succeed(&mut run_script(&fleet, &laptop, flags, text)).await;
    assert!(!log.contains("returned"), "{log}");
    succeed(&mut run_script(
        &fleet,
        &laptop,
        "--file f -o out.tar",
        text,
    ))
    .await;
    assert_eq!(laptop.read("out.tar"), "printed\n");
}

#[tokio::test]
async fn a_folder_that_every_item_adds_to_is_emptied_now_and_then_and_nothing_is_lost() {
    let (fleet, laptop, _worker) = laptop_with_worker().await;
    laptop.write("f", "x");
    let flags = "--file f --range 1100 --output-dir got -o sizes";
    let text = ": > {}; n=0; for name in *; do n=$((n + 1)); done; echo $n";
    succeed(&mut run_script(&fleet, &laptop, flags, text)).await;
    assert_eq!(files_in(&laptop.path("got")).len(), 1100);
    let sizes = laptop.read("sizes");
    assert!(sizes.lines().all(|it| it.parse::<u32>().unwrap() <= 501));
}

#[tokio::test]
async fn each_item_of_a_transfer_finds_the_jobs_files_as_they_were_sent() {
    let (fleet, laptop, _worker) = laptop_with_worker().await;
    laptop.write_inputs(&[1; 12]);
    laptop.write("shared", "x");
    for change in ["echo more >> shared", "rm shared"] {
        let flags = "--transfer --items-file list --file shared --max-retries 0 -o printed";
        let text = format!(": {{}}; cat shared && {change}");
        succeed(&mut run_script(&fleet, &laptop, flags, &text)).await;
        assert_eq!(laptop.read("printed"), "x".repeat(12));
    }
}

#[tokio::test]
async fn a_file_that_cannot_be_saved_stops_neither_the_job_nor_the_other_files() {
    let (fleet, laptop, _worker) = laptop_with_worker().await;
    // The first item's path is too long only under this folder.
    let target = vec!["t".repeat(250); 13].join("/");
    let deep = vec!["d".repeat(250); 4].join("/");
    let text = format!(
        "cd $PACELINE_OUTPUT_DIR; echo {{}} > {{}}.txt; [ {{}} != 0 ] || {{ mkdir -p {deep}; echo | tee {deep}/a z; seq 99999 > {deep}/b; }}"
    );
    let flags = format!("--range 4 --job-id job --output-dir {target}");
    let ran = run(&mut run_script(&fleet, &laptop, &flags, &text));
    assert_eq!(ran.code, 1);
    assert_has(&ran.stderr, "2 returned file(s) could not be saved");
    assert_has(&ran.stderr, "5 returned file(s) are in");
    assert_eq!(laptop.read(format!("{target}/z")), "\n");
    fleet.finished(&job_id("job")).await;
}

#[tokio::test]
async fn overwriting_replaces_no_file_that_the_same_run_has_returned() {
    let (fleet, laptop, _worker) = laptop_with_worker().await;
    laptop.write("real/a", "old");
    symlink("real", laptop.path("inner")).unwrap();
    let text = "cd $PACELINE_OUTPUT_DIR; mkdir inner real; printf 1 > inner/a; printf 2 > real/a";
    succeed(&mut run_script(
        &fleet,
        &laptop,
        "--output-dir . --overwrite",
        text,
    ))
    .await;
    let contents = ["real/a", "real/a.returned"].map(|it| laptop.read(it));
    assert_eq!(contents, ["1", "2"]);
}
