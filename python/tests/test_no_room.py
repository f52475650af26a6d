"""A write that finds no room names the place that it was writing to."""

import subprocess
import sys

import pytest

#: No file of this program may grow past 1 MiB.
PROGRAM = """
import resource, paceline
client = paceline.Client()
job = client.create_job("command", command='head -c 3000000 /dev/zero | tee "$PACELINE_OUTPUT_DIR/back"')
job.result()
resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
try:
    {call}
except OSError as error:
    print(error.filename)
"""


@pytest.mark.parametrize(
    ("call", "place"),
    [
        ("client.map(len, [bytes(3000)] * 2000)", "temporary"),
        ("client.upload('/dev/zero')", "temporary"),
        ("job.save('saved')", "saved"),
        ("job.save_files()", "back"),
    ],
)
def test_the_error_names_the_place_that_is_full(fleet, own_folder, call, place):
    (own_folder / "temporary").mkdir()
    env = {**fleet.env, "TMPDIR": str(own_folder / "temporary")}
    printed = subprocess.check_output([sys.executable, "-c", PROGRAM.format(call=call)], env=env, text=True)
    assert printed == f"{own_folder / place}\n"
