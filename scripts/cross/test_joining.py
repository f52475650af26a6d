"""A release's scheduler hands its workers to the machines that join."""

import pytest
from released import output_of


@pytest.mark.parametrize(
    ("system", "processor", "program"),
    [
        ("Linux", "x86_64", "bin/worker"),
        ("Linux", "aarch64", "share/paceline/workers/worker-linux-aarch64"),
        ("Darwin", "arm64", "share/paceline/workers/worker-darwin-aarch64"),
    ],
)
def test_each_platform_fetches_its_own_worker(fleet, archives, system, processor, program):
    # This machine can run only one of them, so `chmod` swaps the fetched program for a script that runs.
    tools = {
        "uname": f'[ "$1" = -s ] && echo {system} || echo {processor}',
        "chmod": 'cp "$2" "$HOME/fetched"; echo "#!/bin/sh" >"$2"; exec /bin/chmod "$@"',
    }
    for name, script in tools.items():
        (fleet.folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (fleet.folder / name).chmod(0o755)
    variables = {"HOME": str(fleet.folder), "PATH": f"{fleet.folder}:/usr/bin:/bin"}
    output_of("sh", "-c", fleet.paceline("join-line"), env=variables)
    assert (fleet.folder / "fetched").read_bytes() == (archives["x86_64"] / program).read_bytes()


def test_a_static_worker_that_joined_by_the_line_runs_a_command(fleet):
    line = fleet.paceline("join-line", "--allow-commands")
    fleet.start_worker("env", "-i", f"HOME={fleet.folder}", "sh", "-c", line)
    assert fleet.run("command", "--", "echo", "hello")["result"]["output"] == "hello\n"
