"""Runs a script in a Python that has lost what Windows lacks.

    python without_unix.py PLATFORM SCRIPT

`sys.platform` becomes PLATFORM. Paths, the file system and the standard library's insides stay those of Unix.
"""

import asyncio
import importlib
import runpy
import sys
import sysconfig

MODULES = "fcntl grp pty pwd resource syslog termios tty"
ATTRIBUTES = {
    "os": """fork register_at_fork getuid geteuid getgid pread pwrite readv writev sendfile fchmod chown
        mkfifo setsid killpg getpgid wait4 uname sysconf statvfs sched_getaffinity pipe2 posix_fadvise
        O_NOFOLLOW O_DIRECTORY O_CLOEXEC O_NONBLOCK O_TMPFILE WNOHANG""",
    "select": "poll epoll POLLIN POLLOUT",
    "signal": "SIGKILL SIGHUP SIGPIPE SIGALRM SIGCHLD SIGUSR1 SIGQUIT alarm setitimer pthread_sigmask",
    "socket": "send_fds recv_fds TCP_NOTSENT_LOWAT MSG_DONTWAIT MSG_NOSIGNAL",
    "mmap": "MAP_SHARED MAP_PRIVATE PROT_READ PROT_WRITE",
    "time": "clock_gettime tzset",
}
#: These choose their own Unix parts as they are imported, so they are imported while they still can.
IMPORTED_FIRST = """concurrent.futures.process concurrent.futures.thread ctypes importlib.metadata
    multiprocessing.managers pathlib shutil ssl subprocess tempfile tqdm.auto urllib.request uuid zipfile"""


class LoopThatWatchesNoSockets(asyncio.SelectorEventLoop):
    """As the default event loop on Windows."""

    def add_reader(self, *_: object) -> None:
        raise NotImplementedError

    add_writer = remove_reader = remove_writer = add_reader


def main() -> None:
    _, platform, script = sys.argv
    for name in IMPORTED_FIRST.split():
        importlib.import_module(name)
    sysconfig.get_config_vars()
    asyncio.new_event_loop = LoopThatWatchesNoSockets

    for module, names in ATTRIBUTES.items():
        for name in names.split():
            vars(importlib.import_module(module)).pop(name, None)
    # Windows has no such name either, and `os.__all__` lists what there is.
    os = sys.modules["os"]
    os.__all__ = [name for name in os.__all__ if hasattr(os, name)]
    sys.modules.update(dict.fromkeys(MODULES.split()))
    sys.platform = platform

    sys.argv = [script]
    sys.path[0] = os.getcwd()
    runpy.run_path(script, run_name="__main__")


if __name__ == "__main__":
    main()
