"""The measurements that compare_memory.py can make. Each yields lines of its table."""

import contextlib
import dataclasses
import pathlib
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence

import offline
import processes
from offline import Report
from processes import MIB, Failure, Quota, Server

TRACE_MEMORY_MIB = 16
# By name: the value size that a trace is replayed with, and how many fewer misses are wanted.
KNOWN_TRACES = {"orm-busy": ("3798", 0.07), "web07": ("8192", 0.03)}
OTHER_TRACES = ("1000", 0.0)
IDLE_SECONDS = 5


@dataclasses.dataclass
class Line:
    work: str
    ours: str
    other: str
    result: str
    target: str
    met: bool


@dataclasses.dataclass
class Bench:
    replay: offline.Replay
    slabcached_program: str
    memcached_program: str
    workload: str
    traces: Sequence[str]
    # More arguments for the replays of the workload and the traces.
    pacing: Sequence[str]
    plot: str | None

    def slabcached(self, memory_mib: int, tenants: Mapping[str, Quota] | None = None
                   ) -> contextlib.AbstractContextManager[Server]:
        return processes.slabcached(self.slabcached_program, memory_mib, tenants)

    def memcached(self, memory_mib: int) -> contextlib.AbstractContextManager[Server]:
        return processes.memcached(self.memcached_program, memory_mib)

    def synthetic(self, server: Server, *arguments: object, **keys: object) -> Report:
        """Replays one synthetic tenant that has these workload keys."""
        with tempfile.NamedTemporaryFile("w", suffix=".toml") as file:
            print("[tenants.t]", *(f'{key} = "{value}"' for key, value in keys.items()),
                  sep="\n", file=file, flush=True)
            return self.replay.run(file.name, *arguments, ports=server.ports)

    def write_then_read(self, server: Server, keys: int, copies: int = 1, **shape: object) -> int:
        """Stores so many keys for each copy of a tenant, and returns how many can be read back."""
        shape.update(scan=1, scan_keys=keys, copies=copies)
        self.synthetic(server, "--requests", keys * copies, writes=1, **shape)
        read = self.synthetic(server, "--requests", keys * copies, fill="false", **shape)["counted"]
        return int(read["reads"] - read["misses"])


def _miss_ratio(report: Report) -> float:
    if not report["counted"]["reads"]:
        raise Failure("the counted part has no reads")
    return float(report["counted"]["misses"] / report["counted"]["reads"])


def _misses(work: str, ours: Report, other: Report, fewer_wanted: float) -> Line:
    def words(fewer: float, digits: int) -> str:
        return f"{abs(fewer):.{digits}%} {'fewer' if fewer >= 0 else 'more'}"

    fewer = 1 - _miss_ratio(ours) / max(_miss_ratio(other), 1e-9)
    target = words(fewer_wanted, 0) if fewer_wanted else "no more"
    return Line(work, f"{_miss_ratio(ours):.2%}", f"{_miss_ratio(other):.2%}", words(fewer, 1),
                f"at most {target}" if fewer_wanted < 0 else target, fewer >= fewer_wanted)


def _resident(ours: Server, other: Server) -> Line:
    most = 1.1 * ours.memory_mib + 16
    peak = ours.peak_resident_mib()
    return Line(f"  peak resident, -m {ours.memory_mib}", f"{peak:.0f} MiB",
                f"{other.peak_resident_mib():.0f} MiB", f"{peak / ours.memory_mib:.2f} x -m",
                f"at most {most:.0f} MiB", peak <= most)


def tenants(bench: Bench) -> Iterator[Line]:
    """unlike tenants in one pool, against memcached and against the best fixed split"""
    def run(ports: Sequence[int], *more: str) -> Report:
        return bench.replay.run(bench.workload, *bench.pacing, *more, ports=ports)

    plan = bench.replay.run(bench.workload, "--requests", 1, "--count-last", 1)
    memory = plan["memory_bytes"] // MIB
    quotas = {tenant["name"]: tenant["quota"] for tenant in plan["tenants"]}
    with bench.slabcached(memory, quotas) as ours, bench.memcached(memory) as other:
        pooled = run(ours.ports, *(["--plot", bench.plot] if bench.plot else []))
        yield _misses(f"Misses, {len(quotas)} tenants: one memcached of {memory} MiB", pooled,
                      run(other.ports), 0.25)
        resident = _resident(ours, other)

    with contextlib.ExitStack() as stack:
        each = memory // len(quotas)
        ports = [stack.enter_context(bench.memcached(each)).ports[0] for _ in quotas]
        yield _misses(f"  {len(quotas)} memcacheds of {each} MiB", pooled, run(ports), 0.30)

    split = offline.best_split(bench.replay.miss_curves(bench.workload, plan), memory)
    fixed = {name: {"reserve": mib * MIB, "limit": mib * MIB} for name, mib in zip(quotas, split)}
    with bench.slabcached(memory, fixed) as other:
        yield _misses(f"  slabcached, split {'/'.join(map(str, split))}", pooled,
                      run(other.ports), -0.10)
    yield resident


def traces(bench: Bench) -> Iterator[Line]:
    """each --trace in 16 MiB"""
    for trace in bench.traces:
        path, given_size = (trace, "") if pathlib.Path(trace).exists() else _split_size(trace)
        name = pathlib.Path(path).name.partition(".")[0]
        size, fewer_wanted = KNOWN_TRACES.get(name, OTHER_TRACES)
        arguments = [path, "--set", f"value_size={given_size or size}", *bench.pacing]
        with bench.slabcached(TRACE_MEMORY_MIB) as ours, bench.memcached(TRACE_MEMORY_MIB) as other:
            reports = [bench.replay.run(*arguments, ports=each.ports) for each in (ours, other)]
            yield _misses(f"Misses, {name}", reports[0], reports[1], fewer_wanted)
            yield _resident(ours, other)


def _split_size(trace: str) -> tuple[str, str]:
    path, separator, size = trace.rpartition("=")
    return (path, size) if separator else (trace, "")


def shift(bench: Bench) -> Iterator[Line]:
    """512 MiB full of 200-byte values, then 80,000 keys of 4 kB"""
    def intervals(server: Server) -> list[Report]:
        bench.synthetic(server, "--requests", "3M", one_hit=1, writes=1, value_size=200)
        return list(bench.synthetic(server, "--requests", "1000M", "--duration", "10s", key_set=1,
                                    keys=80_000, zipf=0, value_size=4096)["intervals"])

    def last_second(run: list[Report]) -> float:
        last = [each for each in run if each["end_seconds"] >= run[-1]["end_seconds"] - 1]
        return float(1 - sum(each["misses"] for each in last) / sum(each["reads"] for each in last))

    with bench.slabcached(512) as ours, bench.memcached(512) as other:
        run = intervals(ours)
        reached = [each["end_seconds"] for each in run if each["hit_ratio"] >= 0.9]
        yield Line("Hits 10 s after a change of size", f"{last_second(run):.1%}",
                   f"{last_second(intervals(other)):.1%}",
                   f"90% after {reached[0]:.1f} s" if reached else "never 90%", "90% within 10 s",
                   last_second(run) >= 0.9)
        yield _resident(ours, other)


def spread(bench: Bench) -> Iterator[Line]:
    """Zipf reads of values from 10 bytes to 1 MB in 256 MiB: requests and bytes missed"""
    with bench.slabcached(256) as ours, bench.memcached(256) as other:
        reports = [bench.synthetic(each, "--requests", "500k", "--count-last", 0.5, keys=100_000,
                                   zipf=0.9, value_size=10, value_size_max="1MB")
                   for each in (ours, other)]
        yield _misses("Misses, values of 10 B to 1 MB", reports[0], reports[1], 0)
        missed = [each["counted"]["missed_bytes"] / each["counted"]["read_bytes"]
                  for each in reports]
        yield Line("  bytes missed", f"{missed[0]:.2%}", f"{missed[1]:.2%}",
                   f"{missed[0] / missed[1]:.2f} x", "", True)
        yield _resident(ours, other)


def density(bench: Bench) -> Iterator[Line]:
    """items held in 256 MiB, with 20-byte keys and values of 37, 100 and 273 bytes"""
    memory = 256
    ratios = []
    for size in (37, 100, 273):
        # As many as would fit with no header at all, which overfills any cache.
        keys = memory * MIB // (20 + size)
        with bench.slabcached(memory) as ours, bench.memcached(memory) as other:
            held = [bench.write_then_read(each, keys, value_size=size) for each in (ours, other)]
            ratios.append(held[0] / held[1])
            yield Line(f"Items held, {size}-byte values", f"{held[0]:,}", f"{held[1]:,}",
                       f"{ratios[-1]:.2f} x", "", True)
            yield _resident(ours, other)
    mean = statistics.mean(ratios)
    yield Line("Items held, mean", "", "", f"{mean:.2f} x", "1.2 x", mean >= 1.2)


def many(bench: Bench) -> Iterator[Line]:
    """1,000 tenants with a port each in 1 GiB, each storing 500 kB"""
    count = 1000
    keys = 320  # Their sizes average 1.6 kB.
    quotas: dict[str, Quota] = {f"t{number}": {} for number in range(count)}
    with bench.slabcached(1024, quotas) as ours, bench.memcached(1024) as other:
        kept = [bench.write_then_read(each, keys, count, value_size=30, value_size_max=9000)
                / (keys * count) for each in (ours, other)]
        yield Line("Read back, 1,000 tenants (memcached: one)", f"{kept[0]:.2%}", f"{kept[1]:.2%}",
                   "", "99%", kept[0] >= 0.99)
        time.sleep(1)
        before = [each.cpu_seconds() for each in (ours, other)]
        time.sleep(IDLE_SECONDS)
        idle = [(each.cpu_seconds() - start) / IDLE_SECONDS
                for each, start in zip((ours, other), before)]
        yield Line("  part of a core when idle", f"{idle[0]:.1%}", f"{idle[1]:.1%}", "", "under 2%",
                   idle[0] < 0.02)
        yield _resident(ours, other)


def sizing(bench: Bench) -> Iterator[Line]:
    """each tenant's estimated hit ratio at 0.5, 2 and 4 times its memory, against a replay"""
    report = bench.replay.run(bench.workload)
    for tenant in report["tenants"]:
        work = f"Sizing advice, {tenant['name']} (other: replayed)"
        points = [point for point in tenant["sizing"] if point["factor"] in (0.5, 2, 4)]
        if not tenant["reads"]:
            continue
        if not points:
            yield Line(work, "none", "", "", "3 points", False)
            continue
        estimates = [100 * point["hit_ratio"] for point in points]
        truths = [100 * counted["hit_ratio"] for counted in bench.replay.alone(
            bench.workload, report["page_size"], [(tenant["name"], p["bytes"]) for p in points])]
        error = max(abs(estimate - truth) for estimate, truth in zip(estimates, truths))
        yield Line(work, "/".join(f"{each:.0f}" for each in estimates),
                   "/".join(f"{each:.0f}" for each in truths), f"{error:.1f} points off",
                   "3 points", error <= 3)


ROWS: dict[str, Callable[[Bench], Iterator[Line]]] = {
    row.__name__: row for row in (tenants, traces, shift, spread, density, many, sizing)}
