//! Real processes under a supervisor.

use std::{
    fs,
    io::{self, BufRead, BufReader, ErrorKind, PipeReader, Write},
    os::{
        fd::{AsFd, BorrowedFd},
        unix::net::UnixStream,
    },
    time::Duration,
};

use paceline_usercode::{Exit, Program, StartError, Supervisor};

const DEADLINE: Duration = Duration::from_secs(60);
/// Prints the ids of a child, and of an orphan in a session of its own; neither heeds `SIGTERM`.
const START_DESCENDANTS: &str =
    "trap '' TERM; sleep 600 & echo $!; (setsid sh -c 'echo $$; exec sleep 600' &)";

/// Starts a program, and gives what it prints.
fn start(
    supervisor: &mut Supervisor,
    arguments: &[&str],
    extra_files: &[(&str, BorrowedFd<'_>)],
) -> Result<BufReader<PipeReader>, StartError> {
    let (output, writer) = io::pipe().unwrap();
    let arguments: Vec<_> = arguments.iter().map(Into::into).collect();
    supervisor.start(&Program {
        stdin: None,
        arguments: &arguments,
        variables: &[],
        folder: None,
        stdout: writer.as_fd(),
        stderr: writer.as_fd(),
        extra_files,
    })?;
    Ok(BufReader::new(output))
}

/// Starts a program that waits for its descendants, and gives their ids.
fn start_with_descendants(supervisor: &mut Supervisor) -> Vec<String> {
    let script = format!("{START_DESCENDANTS}; wait");
    let output = start(supervisor, &["sh", "-c", &script], &[]).unwrap();
    output.lines().take(2).map(Result::unwrap).collect()
}

fn is_alive(id: &String) -> bool {
    fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

#[test]
fn a_program_that_is_still_open_for_writing_starts_once_it_is_closed() {
    let folder = tempfile::tempdir().unwrap();
    let mut supervisor = Supervisor::default();
    let path = folder.path().join("run");
    fs::copy("/bin/sh", &path).unwrap();
    let open = fs::File::options().write(true).open(&path).unwrap();
    std::thread::spawn(move || {
        std::thread::sleep(Duration::from_millis(300));
        drop(open);
    });
    start(
        &mut supervisor,
        &[path.to_str().unwrap(), "-c", "exit 3"],
        &[],
    )
    .unwrap();
    assert_eq!(supervisor.wait(&[], DEADLINE), Some(Exit::Code(3)));
}

#[test]
fn an_exit_code_and_a_signal_are_told_apart() {
    let mut supervisor = Supervisor::default();
    for (script, exit) in [
        ("exit 3", Exit::Code(3)),
        ("kill -9 $$", Exit::Signal(9)),
        (":", Exit::Code(0)),
    ] {
        start(&mut supervisor, &["sh", "-c", script], &[]).unwrap();
        assert_eq!(supervisor.wait(&[], DEADLINE), Some(exit));
    }
}

#[test]
fn a_missing_program_is_the_programs_fault() {
    let error = start(&mut Supervisor::default(), &["no-such-program"], &[]).unwrap_err();
    assert!(matches!(error, StartError::Program(error) if error.kind() == ErrorKind::NotFound));
}

#[test]
fn a_program_that_ends_leaves_nothing_running() {
    let mut supervisor = Supervisor::default();
    let (mut go, theirs) = UnixStream::pair().unwrap();
    let script = format!("{START_DESCENDANTS}; read -r line <&$GO");
    let output = start(
        &mut supervisor,
        &["bash", "-c", &script],
        &[("GO", theirs.as_fd())],
    )
    .unwrap();
    let descendants: Vec<_> = output.lines().take(2).map(Result::unwrap).collect();
    assert!(descendants.iter().all(is_alive));
    writeln!(go).unwrap();
    assert_eq!(supervisor.wait(&[], DEADLINE), Some(Exit::Code(0)));
    assert!(!descendants.iter().any(is_alive));
}

#[test]
fn stopping_kills_descendants_that_ignore_the_signal_or_have_left_the_group() {
    let mut supervisor = Supervisor::default();
    let descendants = start_with_descendants(&mut supervisor);
    assert!(descendants.iter().all(is_alive));
    assert_eq!(supervisor.stop(), Some(Exit::Signal(9)));
    assert!(!descendants.iter().any(is_alive));
}

#[test]
fn dropping_the_supervisor_kills_every_descendant() {
    let mut supervisor = Supervisor::default();
    let descendants = start_with_descendants(&mut supervisor);
    assert!(descendants.iter().all(is_alive));
    drop(supervisor);
    assert!(!descendants.iter().any(is_alive));
}

#[test]
fn a_program_that_kills_its_guardian_is_killed_and_the_next_one_runs() {
    let mut supervisor = Supervisor::default();
    let script = "sleep 600 & echo $!; kill -9 $PPID; wait";
    let output = start(&mut supervisor, &["sh", "-c", script], &[]).unwrap();
    let child = output.lines().next().unwrap().unwrap();
    assert_eq!(supervisor.wait(&[], DEADLINE), Some(Exit::Unguarded));
    assert!(!is_alive(&child));
    start(&mut supervisor, &["true"], &[]).unwrap();
    assert_eq!(supervisor.wait(&[], DEADLINE), Some(Exit::Code(0)));
}

#[test]
fn a_long_lived_program_talks_over_an_extra_file() {
    let mut supervisor = Supervisor::default();
    let (mut ours, theirs) = UnixStream::pair().unwrap();
    let script = "while read -r line <&$CHANNEL; do echo \"got $line\" >&$CHANNEL; done";
    start(
        &mut supervisor,
        &["bash", "-c", script],
        &[("CHANNEL", theirs.as_fd())],
    )
    .unwrap();
    drop(theirs);
    for word in ["one", "two"] {
        writeln!(ours, "{word}").unwrap();
        assert_eq!(supervisor.wait(&[ours.as_fd()], DEADLINE), None);
        assert_eq!(
            BufReader::new(&ours).lines().next().unwrap().unwrap(),
            format!("got {word}")
        );
    }
    drop(ours);
    assert_eq!(supervisor.wait(&[], DEADLINE), Some(Exit::Code(0)));
}
