"""Judges whether one process's memory stays flat."""

import statistics

from history import Violation

# In less time than this, the allocator and the buffer pools are still warming up.
MIN_SECONDS = 60
_SLACK = 4 << 20


def check_flat(samples):
    """Compares the last third of the samples, in bytes, with the middle third; returns a summary.

    Medians, because a save or a burst of large values comes and goes, whereas a leak stays.
    """
    third = len(samples) // 3
    middle, last = statistics.median(samples[third:-third]), statistics.median(samples[-third:])
    summary = f"{middle / 2 ** 20:.1f} MiB, then {last / 2 ** 20:.1f} MiB"
    if last > middle + _SLACK:
        raise Violation(f"memory grows: {summary}")
    return summary
