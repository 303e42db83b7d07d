"""Runs slabcached, memcached and a do-nothing baseline in turns, and prints the medians."""

import argparse
import collections
import contextlib
import os
import shutil
import signal
import statistics
import sys
import time
from collections.abc import Iterator

import quota
from rows import ROWS, SMALL, WITH_FLOORS, Contents, Row
from servers import (EPOLL_FLOOR, MEMCACHED, SLABCACHED, URING_FLOOR, Failure, Flags, Rig, Server,
                     finish_load, serve)

# By row, then by server.
Samples = dict[str, dict[str, list[float]]]

MOST_REPEATS = 8
NEIGHBOUR_HEAD_START = 0.3


class Contest:
    """Keeps filled servers running between rounds. Only one is under load at a time."""

    def __init__(self, rig: Rig, seconds: float, stack: contextlib.ExitStack) -> None:
        self._rig = rig
        self._seconds = seconds
        self._stack = stack
        self._running: dict[tuple[str, Contents], Server] = {}
        self._half_peak = 0

    def measure(self, row: Row, kind: str, seed: int) -> float:
        # A full memcached refuses a set now and then, while its LRU thread is kept off the core.
        for _ in range(MOST_REPEATS if kind == MEMCACHED else 0):
            try:
                return self._measure(row, kind, seed)
            except Failure as failure:
                if "out of memory" not in str(failure):
                    raise
                print(f"again: {row.name}, {kind}: {failure}", file=sys.stderr)
        return self._measure(row, kind, seed)

    def _measure(self, row: Row, kind: str, seed: int) -> float:
        flags: dict[str, object] = {"seconds": self._seconds, "seed": seed}
        flags |= {**_data_flags(row.contents), **row.load}
        if row.latency and "rate" not in flags:
            flags["rate"] = self._half_of_memcached_peak()
        with contextlib.ExitStack() as stack:
            server = (stack.enter_context(self._filled(kind, row.contents)) if row.fresh
                      else self._kept(kind, row.contents))
            if row.neighbours:
                return self._p99_beside(row, server, flags)
            flags["ports"] = server.port
            if row.by_listener:
                flags |= {"ports": ",".join(map(str, server.tenant_ports)), "prefixes": 1}
            before = server.cpu_seconds()
            result = self._rig.run_load(flags)
            used = server.cpu_seconds() - before
        if row.latency:
            return result["p99_us"]
        if result["hits"] != result["keys_read"]:
            raise Failure(f"{kind} missed keys that it was given, in row {row.name}")
        return (result["keys_read"] + result["keys_written"]) / used

    def _p99_beside(self, row: Row, server: Server, flags: Flags) -> float:
        """The neighbours have keys of their own, and the second tenant's port if there is one."""
        light, heavy = server.tenant_ports or (server.port, server.port)
        seconds = self._seconds + 2 * NEIGHBOUR_HEAD_START
        with contextlib.ExitStack() as stack:
            neighbours = [
                stack.enter_context(self._rig.start_load(
                    {**load, "ports": heavy, "first-prefix": 1 + n, "seconds": seconds}, idle=True))
                for n, load in enumerate(row.neighbours)]
            time.sleep(NEIGHBOUR_HEAD_START)
            result = self._rig.run_load({**flags, "ports": light, "prefixes": 1})
            for neighbour in neighbours:
                finish_load(neighbour)
        return result["p99_us"]

    def _half_of_memcached_peak(self) -> int:
        if not self._half_peak:
            port = self._kept(MEMCACHED, SMALL).port
            result = self._rig.run_load({**_data_flags(SMALL), "ports": port, "seconds": 2})
            self._half_peak = int(result["requests"] / result["seconds"] / 2)
            print(f"half of memcached's peak: {self._half_peak:,} requests/s", file=sys.stderr)
        return self._half_peak

    def _kept(self, kind: str, contents: Contents) -> Server:
        if (kind, contents) not in self._running:
            self._running[kind, contents] = self._stack.enter_context(self._filled(kind, contents))
            time.sleep(0.5)  # For the table to finish growing.
        return self._running[kind, contents]

    @contextlib.contextmanager
    def _filled(self, kind: str, contents: Contents) -> Iterator[Server]:
        tenants = contents.tenants if kind == SLABCACHED else 0
        with contextlib.ExitStack() as stack:
            admit = stack.enter_context(quota.limited(contents.quota)) if contents.quota else None
            server = stack.enter_context(
                serve(self._rig, kind, contents.megabytes, tenants, contents.workers))
            if admit:
                admit(server.pid)
            if kind not in (URING_FLOOR, EPOLL_FLOOR):
                self._rig.run_load({**_data_flags(contents), "ports": server.port, "fill": True,
                                    "connections": 4, "depth": 64})
            yield server


def _data_flags(contents: Contents) -> Flags:
    return {"keys": contents.keys, "value-bytes": contents.value_bytes,
            "prefixes": max(contents.tenants, 1)}


def _can_run(rig: Rig, kind: str) -> bool:
    try:
        with serve(rig, kind, 64):
            return True
    except Failure as failure:
        if kind != URING_FLOOR:
            raise
        print(f"leaving out: {failure}", file=sys.stderr)
        return False


def collect(rig: Rig, rows: list[Row], seconds: float, rounds: int) -> Samples:
    kinds = [kind for kind in WITH_FLOORS
             if any(kind in row.servers for row in rows) and _can_run(rig, kind)]
    samples: Samples = {row.name: collections.defaultdict(list) for row in rows}
    with contextlib.ExitStack() as stack:
        contest = Contest(rig, seconds, stack)
        for number in range(1, rounds + 1):
            for row in rows:
                # Neither server always goes first.
                for kind in kinds if number % 2 else reversed(kinds):
                    if kind in row.servers:
                        figure = contest.measure(row, kind, number)
                        samples[row.name][kind].append(figure)
                        print(f"round {number}: {row.name}, {kind}: {figure:,.0f}", file=sys.stderr)
    return samples


def _table(header: list[str], lines: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *lines)]
    return "\n".join(
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(line, widths)) + " |"
        for line in [header, ["-" * width for width in widths], *lines])


def report(rows: list[Row], samples: Samples) -> str:
    medians = {name: {kind: statistics.median(figures) for kind, figures in by_kind.items()}
               for name, by_kind in samples.items()}
    speeds, latencies = [], []
    for row in rows:
        figures = medians[row.name]
        ours = figures[SLABCACHED]
        ratio = f"{ours / figures[MEMCACHED]:.2f}" if MEMCACHED in figures else ""
        if row.latency:
            latencies.append([row.title, f"{ours:,.0f}", f"{figures[MEMCACHED]:,.0f}", ratio])
            continue
        others = [figures.get(URING_FLOOR), medians.get(row.versus, {}).get(SLABCACHED)]
        speeds.append([
            row.title,
            *(f"{figures[kind] / 1000:,.1f}k" if kind in figures else "" for kind in WITH_FLOORS),
            ratio, *(f"{ours / other:.0%}" if other else "" for other in others)])
    tables = [
        (["Keys per server CPU second", *WITH_FLOORS, "× memcached", "of the io_uring floor",
          "of text, one tenant"], speeds),
        (["p99 in µs", SLABCACHED, MEMCACHED, "× memcached"], latencies)]
    return "\n\n".join(_table(header, lines) for header, lines in tables if lines)


def main() -> int:
    names = [row.name for row in ROWS]
    parser = argparse.ArgumentParser(prog="compare", description=__doc__)
    parser.add_argument("--rows", default=",".join(names), help="some of: " + ", ".join(names))
    parser.add_argument("--seconds", type=float, default=1, help="of each run (default: 1)")
    parser.add_argument("--rounds", type=int, default=5, help="runs of each row (default: 5)")
    parser.add_argument("--io", choices=["auto", "uring", "epoll"], default="auto",
                        help="slabcached's back end")
    parser.add_argument("--memcached", default="memcached", help="the program to compare with")
    for program in ("slabcached", "baseline", "load"):
        parser.add_argument(f"--{program}", required=True, help="the program (Bazel passes it)")
    args = parser.parse_args()

    chosen = args.rows.split(",")
    if unknown := sorted(set(chosen) - set(names)):
        parser.error(f"no row {unknown[0]!r}; there are: {', '.join(names)}")
    if args.rounds < 1 or not args.seconds > 0:
        parser.error("--rounds and --seconds must be above 0")
    if not shutil.which(args.memcached):
        parser.error(f"{args.memcached} not found: install Debian's memcached, or pass --memcached")
    cpus = sorted(os.sched_getaffinity(0))
    if len(cpus) < 2:
        parser.error("two cores are needed: one for the server and one for the client")

    # Unwinding stops the servers.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    rig = Rig(args.slabcached, args.memcached, args.baseline, args.load, args.io, *cpus[:2])
    rows = [row for row in ROWS if row.name in chosen]
    if any(row.contents.quota for row in rows) and not quota.available():
        print("leaving out the CPU quota: no cgroup can be made", file=sys.stderr)
        rows = [row for row in rows if not row.contents.quota]
    try:
        print(report(rows, collect(rig, rows, args.seconds, args.rounds)))
    except Failure as failure:
        print(f"compare: {failure}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
