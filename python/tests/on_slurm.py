"""`paceline scale slurm` and its workers on a real Slurm. `scripts/test slurm` runs this file."""

import re
import shutil
import subprocess
import sys
import time

import pytest
from conftest import PROGRAMS, ROOT, wait_until, write
from slurm_cluster import Slurm

NEVER_STARTS = ("--", "--partition=closed")


class Scaler:
    """`paceline scale slurm`, which runs as a process."""

    def __init__(self, site, flags, env):
        self.log_file = site.fleet.folder / f"scaler-{len(site.fleet.processes)}.log"
        with self.log_file.open("w") as log:
            self.process = subprocess.Popen(site.command(*flags), env=env, stdout=log, stderr=log)
        site.fleet.processes.append(self.process)

    def log(self):
        return self.log_file.read_text()

    def until_logged(self, text, times=1):
        wait_until(lambda: self.log().count(text) >= times or self.process.poll() is not None)
        assert self.log().count(text) >= times, self.log()

    def submitted(self):
        return [int(job) for job in re.findall(r"submitted job (\d+)", self.log())]


class Site:
    """A scheduler with no workers, beside a Slurm with no jobs."""

    def __init__(self, fleet, slurm):
        self.fleet = fleet
        self.slurm = slurm
        self.client = fleet.client
        self.state = fleet.folder / "a 100% odd folder"
        self.env = {**fleet.env, **slurm.env, "TMPDIR": str(fleet.folder)}
        self.interval = 0.3
        self.earlier_jobs = set(slurm.jobs("all"))

    def command(self, *flags):
        usual = [
            "--state-dir",
            self.state,
            f"--interval={self.interval}",
            "--idle-exit=2",
            "--allow-commands",
        ]
        return [PROGRAMS / "paceline", "scale", "slurm", *usual, *flags]

    def scale(self, *flags, path=None):
        return Scaler(self, flags, {**self.env, "PATH": path or self.env["PATH"]})

    def submit(self, items, script="sleep 600", **fields):
        items = {"start": 0, "end": items}
        return self.client.create_job("command", command=f"{script} # {{}}", range=items, **fields)

    def new_jobs(self):
        return {job: state for job, state in self.slurm.jobs("all").items() if job not in self.earlier_jobs}

    def until_queued(self, count):
        wait_until(lambda: len(self.slurm.jobs("pending")) == count)

    def let_it_look(self):
        """For a test that nothing happens: about five of the scaler's steps."""
        time.sleep(1.5)


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    slurm = Slurm(tmp_path_factory.mktemp("slurm"))
    yield slurm
    slurm.stop()


@pytest.fixture
def site(slurm, bare_fleet):
    yield Site(bare_fleet, slurm)
    bare_fleet.stop()
    slurm.cancel_all()
    for log in bare_fleet.folder.glob("**/*.log"):
        print(f"-- {log.name}\n{log.read_text()}")


def test_a_job_on_an_empty_fleet_starts_workers_finishes_and_leaves_no_allocation(site):
    scaler = site.scale("--max-workers=3")
    scaler.until_logged("keeping up to")
    site.let_it_look()
    assert site.new_jobs() == {}

    job = site.submit(30, 'sleep 1; echo "$SLURM_JOB_ID"')
    job.wait(timeout=60)
    wait_until(lambda: not site.slurm.jobs())
    assert {int(line) for line in job.output().split()} == set(scaler.submitted())
    assert list(site.new_jobs().values()) == ["COMPLETED"] * 3
    scaler.until_logged("ended as COMPLETED", times=3)
    kept = {"allocations.json", "lock", "worker.token"}
    wait_until(lambda: {file.name for file in site.state.iterdir()} == kept)


def test_an_allocation_gets_the_size_of_its_worker_and_no_token_of_the_user(site):
    site.scale("--slots=2", "--memory=1GiB", "--time-limit=90s", "--max-workers=4")
    site.submit(3)
    site.submit(9, resources={"cpus": 3})
    site.submit(9, labels=["elsewhere"])
    wait_until(lambda: sum(worker["busy_slots"] for worker in site.client.workers()) == 3)
    site.let_it_look()
    assert site.slurm.run("squeue", "--noheader", "--format=%C %m %l").splitlines() == ["2 1G 2:00"] * 2
    variables = list((site.slurm.folder / "state").glob("hash.*/job.*/environment"))
    assert variables
    assert all(site.fleet.token.encode() not in file.read_bytes() for file in variables)


def test_only_work_that_the_workers_could_run_starts_them_and_other_work_is_reported(site):
    job = site.client.submit_map(abs, [-1, -2])
    other_python = write(site.fleet.folder / "python", "#!/bin/sh\necho 2.7\n")
    other_python.chmod(0o755)
    unable = site.scale("--python", other_python)
    unable.until_logged("python jobs wait that these workers could not run")
    unable.process.terminate()
    unable.process.wait()
    assert site.new_jobs() == {}

    del site.env["PACELINE_TOKEN"]
    site.scale("--python", sys.executable, "--token-file", site.fleet.folder / "data/worker.token")
    assert job.result(timeout=60) == [1, 2]


def test_queued_allocations_are_limited_and_cancelled_but_a_look_alike_is_not(site):
    scaler = site.scale("--max-queued=2", *NEVER_STARTS)
    job = site.submit(50)
    scaler.until_logged("Slurm's reason is PartitionDown")
    site.let_it_look()
    assert len(site.new_jobs()) == 2
    same_script = next(site.state.glob("*.sh"))
    look_alike = site.slurm.submit("--partition=closed", same_script)

    job.cancel()
    site.until_queued(1)
    scaler.process.terminate()
    assert scaler.process.wait() == 0
    assert site.slurm.jobs() == {look_alike: "PENDING"}


def test_a_restarted_scaler_knows_its_allocations_and_leaves_none_queued_when_it_stops(site):
    flags = ["--max-workers=3", *NEVER_STARTS]
    first = site.scale(*flags)
    site.submit(50)
    first.until_logged("submitted job", times=3)
    second = subprocess.run(site.command(), env=site.env, capture_output=True, text=True)
    assert second.returncode == 1
    assert "another `paceline scale slurm`" in second.stderr
    first.process.kill()
    first.process.wait()

    restarted = site.scale(*flags)
    restarted.until_logged("3 allocation(s) are known")
    site.let_it_look()
    assert len(site.new_jobs()) == 3
    assert "issued a worker token" not in restarted.log()
    restarted.process.terminate()
    restarted.process.wait()
    assert site.slurm.jobs() == {}


def test_a_job_is_found_although_the_scaler_died_before_it_heard_the_id(site):
    real = shutil.which("sbatch", path=site.env["PATH"])
    script = f'#!/bin/sh\n{real} "$@"\n[ "$1" = --version ] || kill -9 $PPID\n'
    write(site.fleet.folder / "bin/sbatch", script).chmod(0o755)
    job = site.submit(1)
    assert site.scale(*NEVER_STARTS, path=f"{site.fleet.folder}/bin:{site.env['PATH']}").process.wait() == -9

    site.scale(*NEVER_STARTS).until_logged("PartitionDown")
    job.cancel()
    site.until_queued(0)
    assert list(site.new_jobs().values()) == ["CANCELLED"]


def test_refusals_give_a_growing_delay_and_then_a_pause_with_slurms_message(site):
    site.submit(50)
    scaler = site.scale("--max-failures=3", "--", "--partition=nowhere")
    scaler.until_logged("paused after 3 failures")
    site.let_it_look()
    failures = [line for line in scaler.log().splitlines() if "Invalid partition name specified" in line]
    assert len(failures) == 3
    assert failures[0].endswith("in 2 s")
    assert failures[1].endswith("in 4 s")
    assert "paused" in failures[2]


def test_workers_that_cannot_start_are_tried_one_at_a_time_and_their_log_is_shown(site):
    site.submit(50)
    # Without this maximum, more would be submitted if the first four were seen running before they failed.
    scaler = site.scale("--max-workers=4", "--max-failures=3", "--python=/no/such/python")
    scaler.until_logged("paused after 3 failures")
    site.let_it_look()
    assert re.search(r"paused .* ended as FAILED .*/no/such/python", scaler.log())
    assert list(site.new_jobs().values()) == ["FAILED"] * (4 + 1 + 1)


def test_workers_that_are_given_no_item_lead_to_a_pause_too(site):
    site.submit(1)
    # These workers lack a permission that the scaler thinks they have.
    script = f'#!/bin/sh\nexec {PROGRAMS}/worker "$1" "$2" --idle-exit=1 "$6"\n'
    write(site.fleet.folder / "worker", script).chmod(0o755)
    scaler = site.scale("--max-workers=1", "--max-failures=2", f"--worker-program={site.fleet.folder}/worker")
    scaler.until_logged("paused after 2 failures")
    assert "was given no item although work waits" in scaler.log()
    assert len(site.new_jobs()) == 2


def test_a_job_that_no_worker_could_run_costs_one_allocation_at_most_and_holds_no_other_up(site):
    scaler = site.scale()
    site.submit(20, min_workers=11)
    scaler.until_logged("could not run")
    assert site.new_jobs() == {}
    site.submit(20, resources={"memory": "90T"})
    scaler.until_logged("a worker has 1 cpu and")
    scaler.until_logged("ended as COMPLETED")
    site.let_it_look()
    assert len(site.new_jobs()) == 1
    site.submit(1, "true").wait(timeout=60)


def test_items_that_outlast_the_time_limit_use_up_only_the_first_allocations(site):
    site.submit(20)
    scaler = site.scale("--max-workers=2", "--leave-after=8s", "--", "--export=NONE")
    scaler.until_logged("whether an item outlasts --time-limit")
    wait_until(lambda: not site.slurm.jobs())
    assert len(site.new_jobs()) == 2


def test_a_lost_allocation_is_replaced_while_the_others_are_at_their_first_item(site):
    site.submit(3)
    scaler = site.scale("--max-workers=3")
    wait_until(lambda: sum(worker["busy_slots"] for worker in site.client.workers()) == 3)
    site.slurm.run("scancel", str(scaler.submitted()[0]))
    scaler.until_logged("cancelled by someone else")
    scaler.until_logged("submitted job", times=4)


def test_a_job_that_can_never_start_is_cancelled_and_counts_as_a_failure(site):
    site.submit(50)
    # The reason of a job that was just submitted can be PartitionConfig. Slurm schedules once a second.
    site.interval = 3
    scaler = site.scale("--time-limit=5h", "--max-failures=2")
    scaler.until_logged("paused after 2 failures")
    assert re.search("paused .* PartitionTimeLimit", scaler.log())
    site.until_queued(0)


def test_a_restart_with_other_flags_replaces_what_is_queued(site):
    first = site.scale(*NEVER_STARTS)
    job = site.submit(4, "true")
    first.until_logged("submitted job", times=4)
    first.process.kill()
    first.process.wait()
    site.scale().until_logged("it was submitted with other flags", times=4)
    job.wait(timeout=60)


def test_nothing_is_submitted_or_forgotten_while_slurm_or_the_scheduler_is_away(site):
    scaler = site.scale("--max-workers=2", *NEVER_STARTS)
    job = site.submit(50)
    scaler.until_logged("submitted job", times=2)
    site.slurm.controller.terminate()
    site.slurm.controller.wait()
    scaler.until_logged("doing nothing until Slurm answers")
    site.fleet.scheduler.kill()
    site.fleet.scheduler.wait()
    site.slurm.start_controller()
    scaler.until_logged("submitting nothing until the scheduler answers")
    site.fleet.start_scheduler()
    job.cancel()
    site.until_queued(0)
    assert list(site.new_jobs().values()) == ["CANCELLED"] * 2


def test_a_dry_run_shows_a_script_that_slurm_accepts_and_changes_nothing(site):
    site.submit(8)
    command = site.command("--dry-run", "--time-limit=1:30:00", "--", "-c", "2")
    shown = subprocess.run(command, env=site.env, capture_output=True, text=True, check=True)
    assert "#SBATCH --time=1:30:00\n" in shown.stdout
    assert "could use 4 more worker(s)" in shown.stderr
    site.slurm.run("sbatch", "--test-only", write(site.fleet.folder / "shown.sh", shown.stdout))
    assert site.new_jobs() == {}
    assert not site.state.exists()


def test_a_worker_takes_no_item_that_would_outlast_its_allocation_and_leaves_ahead_of_the_limit(site):
    job = site.submit(3, "sleep 20")
    site.slurm.env["PACELINE_WORKER_PROGRAM"] = str(PROGRAMS / "worker")
    flags = ["--scheduler", site.fleet.address, "--token-file", site.fleet.folder / "data/worker.token"]
    script = ROOT / "scripts/deploy/worker.sbatch"
    allocation = site.slurm.submit("--time=1", script, *flags, "--allow-commands", "--cache-dir=cache")
    wait_until(lambda: job.status()["items_done"] == 2)
    wait_until(lambda: not site.slurm.jobs())
    assert site.new_jobs() == {allocation: "COMPLETED"}
    assert "time is nearly up" in (site.slurm.folder / f"slurm-{allocation}.out").read_text()
    assert [chunk["outcome"] for chunk in job.chunks()] == ["finished"] * 2
