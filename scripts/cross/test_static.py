"""The static programs work on machines that are unlike the one that built them."""

import shutil
import socket
import struct
import subprocess
import sys
import threading

import pytest
from released import SYSTEM_PATH, compile_c, output_of

# A name service, as LDAP or mDNS would be. It crashes any program but `getent` that loads it, as a
# real one may crash a static program that has another version of glibc.
NAME_SERVICE = r"""
#define _GNU_SOURCE
#include <errno.h>
#include <grp.h>
#include <netdb.h>
#include <nss.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>

__attribute__((constructor)) static void crash_unless_in_getent(void) {
    if (strcmp(program_invocation_short_name, "getent") != 0) abort();
}
int _nss_mock_getpwuid_r(uid_t id, struct passwd *user, char *space, size_t room, int *error) {
    *user = (struct passwd){"remote-user", "x", id, 0, "", "/", "/bin/sh"};
    return NSS_STATUS_SUCCESS;
}
int _nss_mock_getgrgid_r(gid_t id, struct group *group, char *space, size_t room, int *error) {
    static char *members[] = {0};
    *group = (struct group){"remote-group", "x", id, members};
    return NSS_STATUS_SUCCESS;
}
int _nss_mock_gethostbyname4_r(const char *name, struct gaih_addrtuple **found, char *space,
                               size_t room, int *error, int *host_error, int *seconds) {
    static struct gaih_addrtuple loopback = {0, "head.local", AF_INET, {0x0100007f}};
    *found = &loopback;
    return strcmp(name, "head.local") == 0 ? NSS_STATUS_SUCCESS : NSS_STATUS_NOTFOUND;
}
"""

# The system calls that Linux 3.10 lacks and that the programs use if they can.
NEWER_CALLS = "clone3,close_range,faccessat2,getrandom,memfd_create,openat2,pidfd_open,renameat2,rseq,statx"


def after_mounting(script, *command):
    """A command that runs with mounts of its own."""
    return ["unshare", "--mount", "sh", "-ec", f'{script}; exec "$@"', "sh", *command]


def in_root(root, *command):
    return after_mounting(
        f"mount --rbind /proc {root}/proc; mount --rbind /dev {root}/dev", "chroot", root, *command
    )


@pytest.fixture
def root(tmp_path, programs):
    """A machine that has the three programs, and no library, shell or settings."""
    root = tmp_path / "root"
    shutil.copytree(programs, root / "bin")
    for name in ("dev", "etc", "proc", "tmp"):
        (root / name).mkdir()
    return root


@pytest.fixture
def dns_server():
    """It says that every name has the address 127.0.0.1, and gives the questions that it was asked."""
    questions = []

    def serve():
        while (received := server.recvfrom(512))[0]:
            query, asker = received
            question = query[12 : query.index(0, 12) + 5]
            questions.append(question)
            wants_ipv4 = question.endswith(b"\0\1\0\1")
            header = query[:2] + struct.pack(">5H", 0x8180, 1, wants_ipv4, 0, 0)
            answer = struct.pack(">3HIH4B", 0xC00C, 1, 1, 60, 4, 127, 0, 0, 1) if wants_ipv4 else b""
            server.sendto(header + question + answer, asker)

    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 53))
        thread = threading.Thread(target=serve)
        thread.start()
        yield questions
        server.sendto(b"", server.getsockname())
        thread.join()


def test_jobs_run_on_a_machine_that_has_nothing_else(root):
    run = in_root(root, "/bin/paceline", "run", "--local")
    env = {"PATH": SYSTEM_PATH}
    assert "784762" in output_of(*run, "pi", "--points", "1e6", "--seed", "1", env=env).replace(",", "")
    version = output_of(*run, "command", "--item=--version", "--", "/bin/worker", "{}", env=env)
    assert version.startswith("worker ")


def test_localhost_is_known_without_any_settings(fleet, root):
    fleet.start_worker(*in_root(root, "/bin/worker"), host="localhost")


def test_a_name_is_found_in_the_hosts_file(fleet, root):
    (root / "etc/hosts").write_text("127.0.0.1 head.test\n")
    fleet.start_worker(*in_root(root, "/bin/worker"), host="head.test")


def test_a_name_is_found_in_dns(fleet, root, dns_server):
    (root / "etc/resolv.conf").write_text("nameserver 127.0.0.1\nsearch lab.test\n")
    fleet.start_worker(*in_root(root, "/bin/worker"), host="head")
    assert b"\4head\3lab\4test\0\0\1\0\1" in dns_server


@pytest.fixture
def with_name_service(tmp_path):
    """The start of a command that runs where the mock is the only source of names."""
    compile_c(NAME_SERVICE, tmp_path / "libnss_mock.so.2", "-shared", "-fPIC")
    (tmp_path / "nsswitch.conf").write_text("hosts: mock\npasswd: mock\ngroup: mock\n")
    mounts = [f"mount --bind /dev/null /etc/{name}" for name in ("passwd", "group", "resolv.conf")]
    mounts.append(f"mount --bind {tmp_path}/nsswitch.conf /etc/nsswitch.conf")
    return after_mounting("; ".join(mounts), "env", "-u", "HOME", f"LD_LIBRARY_PATH={tmp_path}")


def test_the_mock_name_service_crashes_an_ordinary_static_program(tmp_path, with_name_service):
    program = compile_c("#include <pwd.h>\nint main() { getpwuid(0); }", tmp_path / "plain", "-static")
    assert subprocess.run([*with_name_service, program]).returncode < 0


def test_a_name_service_is_asked_without_being_loaded(fleet, programs, tmp_path, with_name_service):
    worker = [programs / "worker", "--allow-path", tmp_path, "--cache-dir", "cache"]
    fleet.start_worker(*with_name_service, *worker, host="head.local")
    result = fleet.run("walk", tmp_path / "data")["result"]
    assert [owner["name"] for owner in result["by_owner"]] == ["remote-user"]
    assert [group["name"] for group in result["by_group"]] == ["remote-group"]


def test_parallel_looks_for_a_home_folder_without_loading_a_name_service(programs, with_name_service):
    command = [programs / "paceline", "parallel", "echo", ":::", "a"]
    env = {"PATH": SYSTEM_PATH, "PARALLEL_SHELL": "/bin/dash"}
    assert output_of(*with_name_service, *command, env=env) == "a\n"


def test_gpus_are_listed_by_nvidia_smi(fleet, programs, tmp_path):
    mock = tmp_path / "nvidia-smi"
    mock.write_text(
        '#!/bin/sh\n[ "$*" = "--query-gpu=uuid --format=csv,noheader" ] && printf "GPU-100\\nGPU-102\\n"\n'
    )
    mock.chmod(0o755)
    log = fleet.start_worker(programs / "worker", env={"PATH": str(tmp_path)})
    assert "GPUs: GPU-100,GPU-102 (nvidia-smi)" in log
    log = fleet.start_worker(programs / "worker", env={"PATH": "/nonexistent"})
    assert "GPUs: none (no NVIDIA driver)" in log


def test_a_preloaded_library_reaches_commands_but_not_the_worker(fleet, programs, tmp_path):
    source = '#include <unistd.h>\n__attribute__((constructor)) void f() { write(1, "loaded ", 7); }'
    library = compile_c(source, tmp_path / "preload.so", "-shared", "-fPIC")
    log = fleet.start_worker(programs / "worker", "--allow-commands", env={"LD_PRELOAD": str(library)})
    assert "loaded" not in log
    assert fleet.paceline("run", "command", "--item", "a", "--", "echo", "{}") == "loaded a\n"


def without_calls(calls, log):
    """The start of a command for which these system calls do not exist."""
    return ["strace", "-f", "-o", log, "-e", f"trace={calls}", "-e", f"inject={calls}:error=ENOSYS"]


def test_python_jobs_run_without_the_calls_that_old_kernels_lack(fleet, programs, tmp_path):
    old_kernel = without_calls(NEWER_CALLS, tmp_path / "calls")
    fleet.start_worker(*old_kernel, programs / "worker", "--python", sys.executable)
    script = "import paceline; print(sum(paceline.Client().map(abs, range(-999, 1))))"
    assert output_of(sys.executable, "-c", script, env=fleet.env) == "499500\n"
    fleet.stop()
    assert "memfd_create(" in (tmp_path / "calls").read_text()


def test_what_a_command_leaves_is_killed_even_where_orphans_cannot_be_adopted(fleet, programs, tmp_path):
    """That is so on macOS. The leftover has no parent, and a process group of its own."""
    fleet.start_worker(*without_calls("prctl", tmp_path / "calls"), programs / "worker", "--allow-commands")
    script = "set -m; sleep 60 >/dev/null 2>&1 & echo $!"
    leftover = int(fleet.paceline("run", "command", "--item", "a", "--", "bash", "-c", script, "{}"))
    state = subprocess.run(["ps", "-o", "state=", "-p", str(leftover)], capture_output=True, text=True)
    assert state.stdout.strip() in ("", "Z")
    fleet.stop()
    assert "PR_SET_CHILD_SUBREAPER" in (tmp_path / "calls").read_text()
