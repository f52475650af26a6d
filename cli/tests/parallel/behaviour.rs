//! What cannot be compared with GNU parallel's output: signals, endless input, limits and our own messages.
//!
//! A line waits for its tasks through named pipes. If what it waits for never happens, it is killed and fails.

use crate::shell::{Sandbox, Target};

#[track_caller]
fn assert_prints(line: &str, expected: &str) {
    let output = Sandbox::new().run_ours(line.as_bytes(), &Target::this_machine());
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(
        String::from_utf8_lossy(&output.stdout),
        expected,
        "{stderr}"
    );
}

#[test]
fn endless_input_ends_when_nobody_reads_the_output() {
    let line = "yes | parallel echo | head -2; echo ${PIPESTATUS[1]}
        yes | parallel --link echo :::: - ::: a | head -1
        yes | parallel --pipe cat | head -1";
    assert_prints(line, "y\ny\n141\ny a\ny\n");
}

#[test]
fn output_is_printed_while_the_input_is_silent() {
    for options in ["echo", "--pipe -N1 cat"] {
        let line =
            format!("mkfifo seen; (echo a; cat seen) | parallel {options} | (head -1; : > seen)");
        assert_prints(&line, "a\n");
    }
}

#[test]
fn lines_are_printed_while_their_task_runs() {
    for options in ["--line-buffer", "-k --line-buffer", "-u"] {
        let line = format!(
            "mkfifo seen; parallel {options} 'echo {{}}; cat seen' ::: a | (head -1; : > seen)"
        );
        assert_prints(&line, "a\n");
    }
}

#[test]
fn a_signal_kills_the_tasks_and_their_children() {
    for signal in ["INT", "TERM"] {
        // The reader of `alive` sees its end only when the task and its child are both gone.
        let line = format!(
            "mkfifo alive
            parallel 'trap \"\" TERM; (echo {{}}; sleep 1000; :) > alive' ::: started &
            (read word; echo $word; kill -{signal} $!; cat) < alive; wait $!; echo $?"
        );
        assert_prints(&line, "started\n255\n");
    }
}

#[test]
fn a_hangup_lets_the_running_task_end_and_starts_no_other() {
    let line = "mkfifo told
        parallel -j1 'kill -HUP $PARALLEL_PID; cat told; echo {}' ::: a b 2> >(read; : > told)";
    assert_prints(line, "a\n");
}

#[test]
fn thousands_of_tasks_wait_for_their_turn_with_few_files_and_little_memory() {
    let line = r#"mkfifo last; ulimit -n 64
        task='case {} in 1) cat last; grep VmHWM /proc/$PARALLEL_PID/status > peak;; 2000) : > last;; esac'
        seq 2000 | parallel -k -j2 "$task; head -c 100000 /dev/zero" | wc -c
        awk '{ print ($2 < 100000) }' peak"#;
    assert_prints(line, "200000000\n1\n");
}

#[test]
fn a_task_need_not_read_its_block() {
    assert_prints(
        "seq 300000 | parallel -k --pipe head -1; echo $?",
        "1\n165669\n0\n",
    );
}

#[test]
fn a_local_run_says_what_it_leaves_out() {
    let line = "parallel --local --label gpu --transfer echo ::: a 2>&1";
    let start = "paceline parallel: --local is given, so the tasks run on this machine,";
    assert_prints(
        line,
        &format!("{start} without --label\n{start} and no file is sent or returned\na\n"),
    );
}

#[test]
fn progress_ends_with_the_whole_count() {
    let line = r"parallel --bar exit ::: 0 1 2>&1 | tr '\r' '\n' | tail -1";
    assert_prints(
        line,
        "[##############################] 100% 2/2 done, 1 failed, ETA 0 s\n",
    );
}

#[test]
fn the_help_has_an_example() {
    assert_prints("parallel --help | grep ^Example", "Example:\n");
}

#[test]
fn a_folder_that_is_given_as_a_list_is_named() {
    let line = "mkdir lists; parallel echo :::: lists 2>&1 | grep -o 'cannot read.*'";
    assert_prints(line, "cannot read lists: it is a folder\n");
}

#[test]
fn a_file_that_shrinks_under_pipe_part_is_an_error() {
    let line = "seq 9 > data; parallel -j1 --pipe-part -a data --block 6 'cat; : > data' 2>&1 |
        grep -om1 'became shorter'";
    assert_prints(line, "became shorter\n");
}
