"""Finish times that are calculated and not measured, to compare the measured ones with."""

import heapq

from .fleet import Fleet


def reference_seconds(fleet: Fleet, costs: list[float]) -> float:
    """Knows every speed and cost, and gives each item in turn to the slot that would finish it first."""
    speeds = fleet.slot_speeds
    free_at = [0.0] * len(speeds)
    for cost in filter(None, costs):
        ends = [free + cost / speed for free, speed in zip(free_at, speeds, strict=True)]
        earliest = min(ends)
        free_at[ends.index(earliest)] = earliest
    return max(free_at)


def first_free_slot_seconds(fleet: Fleet, costs: list[float]) -> float:
    """Gives each item in turn to the slot that is free first, as `xargs -P` does."""
    speeds = fleet.slot_speeds
    slots = [(0.0, slot) for slot in range(len(speeds))]
    for cost in costs:
        free_at, slot = slots[0]
        heapq.heapreplace(slots, (free_at + cost / speeds[slot], slot))
    return max(free_at for free_at, _ in slots)


def slowest_item_seconds(fleet: Fleet, costs: list[float]) -> float:
    """How long the costliest of these items takes on the slowest slot."""
    return max(costs) / min(fleet.slot_speeds)


def scaled(fleet: Fleet, costs: list[float], seconds: float) -> list[float]:
    """The same proportions, at a size for which the reference takes this long."""
    factor = seconds / reference_seconds(fleet, costs)
    return [cost * factor for cost in costs]
