#!/usr/bin/python3
"""Measures what compression gains and costs, against memcached at the same -m.

LARGE and SMALL are files of records, one on each line, plain or xz. It needs two idle cores.
"""

import argparse
import contextlib
import dataclasses
import json
import lzma
import os
import pathlib
import random
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence

sys.dont_write_bytecode = True
sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[2]))
from bench import launch  # noqa: E402

WRITES_A_SECOND = 15_000
ROUNDS = 5
Items = list[tuple[bytes, bytes]]


@dataclasses.dataclass
class Server:
    pid: int
    port: int


@contextlib.contextmanager
def serve(program: str, mib: int, *flags: str, pinned: bool = False) -> Iterator[Server]:
    """Pinned, it has one worker, and one core for all its threads."""
    port, = launch.free_ports(1)
    command = [program, "-l", launch.HOST, "-p", str(port), "-m", str(mib), *flags]
    command += ["-u", "root"] if os.geteuid() == 0 else []
    if pinned:
        command = ["taskset", "-c", str(min(os.sched_getaffinity(0))), *command, "-t", "1"]
    with launch.running(program, command, port) as pid:
        yield Server(pid, port)


def read_items(path: str, prefix: bytes) -> Items:
    data = pathlib.Path(path).read_bytes()
    lines = (lzma.decompress(data) if path.endswith(".xz") else data).splitlines()
    return [(b"%b:%d" % (prefix, number), line) for number, line in enumerate(lines) if line]


def count_held(server: Server, items: Items) -> int:
    """Writes the items in order at a steady rate, and counts those that read back the same."""
    with socket.create_connection((launch.HOST, server.port)) as connection, \
            connection.makefile("rb") as replies:
        start = time.monotonic()
        for first in range(0, len(items), 50):
            connection.sendall(b"".join(b"set %b 0 0 %d noreply\r\n%b\r\n" % (key, len(text), text)
                                        for key, text in items[first:first + 50]))
            time.sleep(max(start + first / WRITES_A_SECOND - time.monotonic(), 0))
        held = 0
        for first in range(0, len(items), 100):
            batch = dict(items[first:first + 100])
            connection.sendall(b"get %b\r\n" % b" ".join(batch))
            while (line := replies.readline()) != b"END\r\n":
                _, key, _, size = line.split()
                held += replies.read(int(size) + 2)[:-2] == batch[key]
    return held


def print_row(work: str, ours: float, other: float, form: str = ",.0f") -> None:
    print(f"| {work} | {ours:{form}} | {other:{form}} | {ours / other:.2f} |", flush=True)


class Bench:
    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._programs = (options.slabcached, options.memcached)
        self._large = read_items(options.large, b"large")
        self._small = read_items(options.small, b"small")
        self._tenth = round(sum(len(text) for _, text in self._large) / 10 / 2 ** 20)

    def _held(self, name: str, mib: int, items: Items) -> None:
        held, resident = [], []
        for program in self._programs:
            with serve(program, mib) as server:
                held.append(count_held(server, items))
                resident.append(launch.memory_mib(server.pid, "VmHWM"))
        print_row(f"{name} records held in {mib} MiB", held[0], held[1])
        print_row("  peak resident MiB", resident[0], resident[1], ".1f")

    def held(self) -> None:
        self._held("Large", 16, self._large)
        self._held("Small", 4, self._small)

    def mixed(self) -> None:
        dice = random.Random(1)
        noise = [(b"noise:%d" % n, dice.randbytes(1000)) for n in range(len(self._large))]
        items = [item for three in zip(self._large, self._small, noise) for item in three]
        with serve(self._options.memcached, 24) as server:
            plain = count_held(server, items)
        with serve(self._options.slabcached, 24) as server:
            print_row("Both and random values held in 24 MiB", count_held(server, items), plain)
        with tempfile.NamedTemporaryFile("w", suffix=".toml") as config:
            for name in ("large", "small", "noise"):
                print(f'[tenants.{name}]\nprefix = "{name}:"', file=config, flush=True)
            with serve(self._options.slabcached, 24, "--config", config.name) as server:
                print_row("  as three tenants", count_held(server, items), plain)

    def _load(self, server: Server, seconds: float, *flags: str) -> dict[str, float]:
        done = subprocess.run(
            ["taskset", "-c", str(max(os.sched_getaffinity(0))), self._options.load,
             f"--ports={server.port}", f"--values={self._options.large}", f"--seconds={seconds}",
             f"--keys={len(self._large)}", f"--seed={random.getrandbits(32)}", *flags],
            capture_output=True, text=True)
        if done.returncode != 0:
            raise launch.Failure(done.stderr.strip())
        result: dict[str, float] = json.loads(done.stdout)
        return result

    def _look_aside(self, server: Server, seconds: float) -> tuple[float, float]:
        """The share of gets that miss, and gets for each second of the server's CPU time."""
        before = launch.cpu_seconds(server.pid)
        result = self._load(server, seconds, "--zipf=0.9", "--refill")
        used = launch.cpu_seconds(server.pid) - before
        return 1 - result["hits"] / result["keys_read"], result["keys_read"] / used

    def reads(self) -> None:
        third = round(self._tenth / 3)
        with serve(self._options.slabcached, self._tenth, pinned=True) as ours, \
                serve(self._options.memcached, self._tenth, pinned=True) as other, \
                serve(self._options.slabcached, third, pinned=True) as small:
            servers = (ours, other, small)
            for server in servers:
                self._look_aside(server, 4)
            rounds = [[self._look_aside(each, 1) for each in servers] for _ in range(ROUNDS)]
        misses, rates = ([statistics.median(each[n][kind] for each in rounds) for n in range(3)]
                         for kind in range(2))
        print_row(f"Misses on Zipf 0.9 in {self._tenth} MiB", misses[0], misses[1], ".1%")
        print_row("  gets per CPU second", rates[0], rates[1])
        print_row(f"  misses with slabcached in {third} MiB", misses[2], misses[1], ".1%")

    def latency(self) -> None:
        def p99(program: str) -> float:
            with serve(program, 16, pinned=True) as server:
                return self._load(server, 2, f"--rate={2 * WRITES_A_SECOND}",
                                  "--set-fraction=0.5")["p99_us"]

        rounds = [[p99(program) for program in self._programs] for _ in range(ROUNDS)]
        print_row("p99 in µs while it fills, trains and packs",
                  statistics.median(each[0] for each in rounds),
                  statistics.median(each[1] for each in rounds))


def main(arguments: Sequence[str]) -> int:
    rows = ("held", "mixed", "reads", "latency")
    parser = argparse.ArgumentParser(prog="measure", description=__doc__)
    parser.add_argument("large", metavar="LARGE")
    parser.add_argument("small", metavar="SMALL")
    parser.add_argument("--rows", nargs="+", choices=rows, default=rows)
    parser.add_argument("--memcached", default="memcached", metavar="PROGRAM")
    # These are relative to where Bazel starts this; what the user types is not.
    for name, path in (("slabcached", "server/slabcached"), ("load", "bench/load/load")):
        parser.add_argument(f"--{name}", default=os.path.abspath(path), metavar="PROGRAM")
    os.chdir(os.environ.get("BUILD_WORKING_DIRECTORY", "."))
    options = parser.parse_args(arguments)
    # Unwinding stops the servers.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        bench = Bench(options)
        print("| Work | slabcached | memcached | Ratio |\n|---|---|---|---|")
        for row in options.rows:
            getattr(bench, row)()
    except (launch.Failure, OSError, lzma.LZMAError) as error:
        print(f"measure: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
