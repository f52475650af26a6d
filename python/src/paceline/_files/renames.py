"""Tells the user of the returned files that got another name."""

import enum
import threading

from .._warn import ShortList, warn

#: A warning lists no more than this many files one by one.
_LISTED_RENAMES = 10


class Obstacle(enum.Enum):
    """Why a file did not get the name that its command gave it."""

    EARLIER_ITEM = "an earlier item returned the same name"
    EXISTING_FILE = "something else has that name already, and only overwrite=True replaces a file"
    LINK_OUT_OF_FOLDER = "a folder is a link that leads out of the target folder"
    NOT_FOR_WINDOWS = "Windows does not allow such a name"


class Renames:
    """Threads may share one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._by_obstacle = {obstacle: ShortList(_LISTED_RENAMES) for obstacle in Obstacle}

    def add(self, wanted: str, given: str, obstacle: Obstacle) -> None:
        with self._lock:
            self._by_obstacle[obstacle].add(f"{wanted} is saved as {given}")

    def warn(self) -> None:
        """Gives one warning for each kind of obstacle."""
        for obstacle, renames in self._by_obstacle.items():
            if renames:
                warn(f"{renames}: {obstacle.value}")
