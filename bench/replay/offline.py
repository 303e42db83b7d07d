"""Runs the replay program, and works out in process what a tenant would do with other memory."""

import concurrent.futures
import dataclasses
import json
import os
import subprocess
from collections.abc import Mapping, Sequence
from typing import Any

from processes import MIB, Failure

# What `replay --json` prints.
Report = dict[str, Any]
# Misses by MiB of memory.
Curve = Mapping[int, float]

# The parts of the whole memory at which a miss curve is measured.
CURVE_POINTS = (0, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.27, 0.35, 0.45, 0.6, 0.8, 1)


@dataclasses.dataclass
class Replay:
    program: str

    def run(self, *arguments: object, ports: Sequence[int] = ()) -> Report:
        command = [self.program, "--json", "--quiet", *map(str, arguments)]
        if ports:
            command += ["--server", ",".join(map(str, ports))]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if done.returncode != 0:
            raise Failure(done.stderr.strip() or f"replay ended with status {done.returncode}")
        report: Report = json.loads(done.stdout)
        return report

    def alone(self, workload: str, page_size: int,
              cases: Sequence[tuple[str, int]]) -> list[Report]:
        """The counts of each (tenant, bytes), replayed by itself in that much memory."""
        def run_case(case: tuple[str, int]) -> Report:
            name, size = case
            counted: Report = self.run(
                workload, "--only", name, "--memory", size + 1024 * MIB, "--page-size", page_size,
                "--set", "reserve=0", "--set", f"{name}.limit={size}")["counted"]
            return counted

        with concurrent.futures.ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            return list(pool.map(run_case, cases))

    def miss_curves(self, workload: str, plan: Report) -> list[Curve]:
        """For each tenant of `plan`, which is any in-process report on the workload."""
        sizes = sorted({max(1, round(part * plan["memory_bytes"] / MIB)) for part in CURVE_POINTS})
        names = [tenant["name"] for tenant in plan["tenants"]]
        counts = iter(self.alone(workload, plan["page_size"],
                                 [(name, size * MIB) for name in names for size in sizes]))
        return [{size: next(counts)["misses"] for size in sizes} for _ in names]


def _interpolate(curve: Curve, size: int) -> float:
    below = max(point for point in curve if point <= size)
    above = min(point for point in curve if point >= size)
    if below == above:
        return curve[size]
    return curve[below] + (curve[above] - curve[below]) * (size - below) / (above - below)


def best_split(curves: Sequence[Curve], memory_mib: int) -> list[int]:
    """The MiB for each curve, at least 1, that give the fewest misses. Curves may have cliffs."""
    if memory_mib < len(curves):
        raise Failure(f"{memory_mib} MiB cannot be split among {len(curves)} tenants")
    # By MiB used: the fewest misses of the tenants so far, and their sizes.
    best: dict[int, tuple[float, list[int]]] = {0: (0, [])}
    for curve in curves:
        misses_at = {size: _interpolate(curve, size) for size in range(1, memory_mib + 1)}
        earlier, best = best, {}
        for used, (misses, sizes) in earlier.items():
            for size in range(1, memory_mib - used + 1):
                total = misses + misses_at[size]
                if used + size not in best or total < best[used + size][0]:
                    best[used + size] = (total, [*sizes, size])
    return best[memory_mib][1]
