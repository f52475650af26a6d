"""`worker service`, with scripts in the place of the service managers. None runs where the tests do."""

import plistlib
import shlex
import subprocess

import pytest
from conftest import PROGRAMS, wait_until, write

ODD_LABEL = """a b%i $HOME "q" \\ <&> it's"""


class Home:
    """A home folder, and service managers that only note how they were called."""

    def __init__(self, fleet, folder):
        self.fleet = fleet
        self.folder = folder
        self.unit = folder / ".config/systemd/user/paceline-worker.service"
        self.token = folder / ".local/share/paceline-worker/token"
        for program in ["systemctl", "loginctl", "launchctl"]:
            self.fake(program, f'echo "{program} $*" >>"{folder}/calls"')

    def fake(self, program, script):
        write(self.folder / "bin" / program, f"#!/bin/sh\n{script}\n").chmod(0o755)

    def calls(self):
        return (self.folder / "calls").read_text().splitlines()

    def service(self, *words, program=("worker",), token_file="data/worker.token"):
        connection = ["--scheduler", self.fleet.address, "--token-file", self.fleet.folder / token_file]
        command = [PROGRAMS / program[0], *program[1:], "service", *words, *connection]
        variables = {"HOME": str(self.folder), "PATH": f"{self.folder}/bin:/usr/bin:/bin"}
        return subprocess.run(command, env=variables, cwd=self.folder, capture_output=True, text=True)

    def check_worker(self, command, stdin=None):
        """Starts the command as its manager would, and has it run a job that needs the odd label."""
        worker = subprocess.Popen(command, stdin=stdin, cwd="/", env={"HOME": str(self.folder)})
        self.fleet.processes.append(worker)
        job = self.fleet.client.create_job("pi", points=1000, labels=[ODD_LABEL])
        wait_until(lambda: job.status()["status"] == "finished" or worker.poll() is not None)
        assert worker.poll() is None


@pytest.fixture
def home(bare_fleet, tmp_path_factory):
    return Home(bare_fleet, tmp_path_factory.mktemp("home with a space").resolve())


def settings_of(unit):
    return dict(line.split("=", 1) for line in unit.splitlines() if "=" in line and line[0] != "#")


def verify(path):
    ran = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    assert path.name not in ran.stderr


@pytest.mark.parametrize("program", [("worker",), ("paceline", "worker")])
def test_a_users_unit_is_valid_starts_a_worker_and_is_removed_without_a_trace(home, program):
    installed = home.service("install", "--user", "--label", ODD_LABEL, "--cache-dir=c", program=program)
    assert installed.returncode == 0, installed.stderr
    assert home.calls()[-4:] == [
        "systemctl --user enable paceline-worker.service",
        "systemctl --user restart paceline-worker.service",
        "systemctl --user is-active paceline-worker.service",
        "loginctl --no-ask-password enable-linger",
    ]
    verify(home.unit)
    assert home.token.stat().st_mode & 0o777 == 0o600
    assert home.token.read_text().strip() not in home.unit.read_text()

    settings = settings_of(home.unit.read_text())
    command = shlex.split(settings["ExecStart"].replace("%%", "%").replace("$$", "$"))
    assert f"--cache-dir={home.folder}/c" in command
    with open(settings["StandardInput"].removeprefix("file:")) as token:
        home.check_worker(command, stdin=token)

    assert home.service("install", "--user", "--polite", program=program).returncode == 0
    polite_slice = home.unit.with_name(settings_of(home.unit.read_text())["Slice"])
    assert settings_of(polite_slice.read_text())["CPUWeight"] == "1"
    verify(polite_slice)
    assert home.service("remove", "--user", program=program).returncode == 0
    assert "systemctl --user disable --now paceline-worker.service" in home.calls()
    assert list(home.unit.parent.iterdir()) == []
    assert not home.token.parent.exists()


@pytest.mark.parametrize(
    ("flags", "account"), [([], "DynamicUser=yes"), (["--run-as=daemon"], "User=daemon")]
)
def test_a_dry_run_shows_a_valid_unit_for_the_system_and_no_token(home, flags, account):
    shown = home.service("install", "--system", "--dry-run", *flags).stdout
    assert "paceline_" not in shown
    assert not (home.folder / "calls").exists()
    unit = shown.split("/etc/systemd/system/paceline-worker.service:\n")[1].split("\nrun ")[0]
    assert account in unit.splitlines()
    verify(write(home.unit, unit.replace("/usr/local/libexec/paceline-worker", str(PROGRAMS))))


def test_a_job_for_launchd_is_a_property_list_whose_command_starts_a_worker(home):
    assert home.service("install", "--user", "--manager=launchd", "--label", ODD_LABEL).returncode == 0
    path = home.folder / "Library/LaunchAgents/paceline.worker.plist"
    assert home.calls()[-1].startswith("launchctl bootstrap gui/")
    assert home.calls()[-1].endswith(str(path))
    job = plistlib.loads(path.read_bytes())
    assert job["RunAtLoad"]
    assert job["KeepAlive"] == {"SuccessfulExit": False}
    home.check_worker(job["ProgramArguments"])
    assert home.service("remove", "--user", "--manager=launchd").returncode == 0
    assert not path.exists()


def test_nothing_is_installed_with_a_wrong_token_or_flag_or_without_systemd(home):
    write(home.fleet.folder / "wrong.token", home.fleet.token[:-8])
    assert "is not valid here" in home.service("install", "--user", token_file="wrong.token").stderr
    assert "or the admin's" in home.service("install", "--user", token_file="data/admin.token").stderr
    assert "/no/such" in home.service("install", "--user", "--python=/no/such").stderr
    assert "need --run-as" in home.service("install", "--system", "--dry-run", "--cache-dir=c").stderr
    home.fake("systemctl", "echo Failed to connect to bus >&2; exit 1")
    assert "Failed to connect to bus" in home.service("install", "--user").stderr
    assert not home.unit.exists()
    assert not home.token.exists()


def test_a_unit_that_someone_else_wrote_is_left_alone(home):
    write(home.unit, "[Service]\n")
    for action in ["install", "remove"]:
        assert "left alone" in home.service(action, "--user").stderr
    assert home.unit.read_text() == "[Service]\n"


def test_a_user_who_cannot_linger_is_told_what_that_means(home):
    home.fake("loginctl", "echo Access denied >&2; exit 1")
    installed = home.service("install", "--user")
    assert installed.returncode == 0
    assert "only while you are logged in" in installed.stderr


def test_a_worker_that_fails_at_its_start_is_not_called_started(home):
    home.fake("systemctl", '[ "$2" != is-active ] || { echo activating; exit 3; }')
    installed = home.service("install", "--user")
    assert (installed.returncode, installed.stdout) == (1, "")
    assert "the worker does not run; see `journalctl" in installed.stderr


def test_a_job_for_launchd_is_loaded_once_the_one_before_it_has_stopped(home):
    home.fake("launchctl", '[ "$1" != bootstrap ] || ! mkdir "$HOME/was-refused"')
    assert home.service("install", "--user", "--manager=launchd").returncode == 0
    assert (home.folder / "was-refused").exists()
