"""A real Slurm with one node, in namespaces of its own."""

import os
import socket
import subprocess
from pathlib import Path

from conftest import wait_until, write

CORES = 4

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.2)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
PluginDir={libraries}
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.2 CPUs={cores} RealMemory=4000
PartitionName=main Nodes=ALL Default=YES MaxTime=120 State=UP
PartitionName=closed Nodes=ALL State=DOWN
"""


class Slurm:
    def __init__(self, folder):
        # Slurm listens on every interface, and slurmd looks at the machine's control groups.
        assert [name for _, name in socket.if_nameindex()] == ["lo"], "run this with `scripts/test slurm`"
        assert not os.listdir("/sys/fs/cgroup"), "run this with `scripts/test slurm`"
        self.folder = folder
        self.root = Path(os.environ["PACELINE_SLURM"])
        self.processes = []
        (libraries,) = self.root.glob("usr/lib/*/slurm-wlm")
        text = CONFIGURATION.format(
            host=socket.gethostname(), folder=folder, libraries=libraries, cores=CORES
        )
        write(folder / "cgroup.conf", "CgroupPlugin=cgroup/v1\n")
        self.env = {
            "SLURM_CONF": str(write(folder / "slurm.conf", text)),
            "LD_LIBRARY_PATH": str(libraries),
            "PATH": f"{self.root}/usr/bin:{os.environ['PATH']}",
        }
        write(folder / "munge.key", os.urandom(64)).chmod(0o600)
        files = [f"--{name}-file={folder}/munge.{name}" for name in ["key", "pid", "seed", "log"]]
        self.start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists)
        self.start_controller()
        self.start("slurmd", "-D", "-d", self.daemon("slurmstepd"))
        wait_until(lambda: self.run("sinfo", "--noheader", "--format=%T").strip() == "idle")

    def daemon(self, name):
        """Debian 12 adds `-wlm` to the names."""
        return next(self.root.glob(f"usr/sbin/{name}*"))

    def start(self, name, *flags):
        with (self.folder / f"{name}.log").open("a") as log:
            process = subprocess.Popen([self.daemon(name), *flags], env=self.env, stdout=log, stderr=log)
        self.processes.append(process)
        return process

    def start_controller(self):
        self.controller = self.start("slurmctld", "-D")

    def run(self, *command):
        ran = subprocess.run(command, env=self.env, cwd=self.folder, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stderr
        return ran.stdout

    def jobs(self, states="pending,running,completing"):
        """The state of each job, by its id."""
        lines = self.run("squeue", "--noheader", f"--states={states}", "--format=%A %T").splitlines()
        return {int(job): state for job, state in map(str.split, lines)}

    def submit(self, *arguments):
        return int(self.run("sbatch", "--parsable", *arguments))

    def cancel_all(self):
        self.run("scancel", "--user=root")
        wait_until(lambda: not self.jobs())

    def stop(self):
        for process in reversed(self.processes):
            process.terminate()
            process.wait()
