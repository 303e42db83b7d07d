"""Holds a process to a CPU quota, as a container's limit does. It must be able to make cgroups."""

import contextlib
import os
import pathlib
from collections.abc import Callable, Iterator

PERIOD_MICROSECONDS = 100_000
_ROOT = pathlib.Path("/sys/fs/cgroup")


def _parent() -> pathlib.Path:
    """The first version of cgroups has a tree for each controller."""
    return _ROOT / "cpu" if (_ROOT / "cpu/cpu.cfs_quota_us").exists() else _ROOT


def available() -> bool:
    controllers = _parent() / "cgroup.subtree_control"
    return os.access(_parent(), os.W_OK) and (
        not controllers.exists() or "cpu" in controllers.read_text().split())


@contextlib.contextmanager
def limited(cores: float) -> Iterator[Callable[[int], object]]:
    """Gives a function that admits a process. Those must have ended when the block does."""
    group = _parent() / f"slabcached-bench-{os.getpid()}-{os.urandom(4).hex()}"
    group.mkdir()
    try:
        quota = int(cores * PERIOD_MICROSECONDS)
        if (group / "cpu.max").exists():
            (group / "cpu.max").write_text(f"{quota} {PERIOD_MICROSECONDS}")
        else:
            (group / "cpu.cfs_period_us").write_text(str(PERIOD_MICROSECONDS))
            (group / "cpu.cfs_quota_us").write_text(str(quota))
        yield lambda pid: (group / "cgroup.procs").write_text(str(pid))
    finally:
        group.rmdir()
