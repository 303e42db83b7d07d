"""Measures the flash against memcached's extstore, with the same memory and file, on loopback."""

import argparse
import itertools
import json
import os
import pathlib
import random
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[2]))
import subject  # noqa: E402
from bench import launch  # noqa: E402
from subject import Subject, key  # noqa: E402

VALUE_BYTES = 4000
ITEMS = 150_000
BYTES_A_SECOND = 60e6
HOT_KEYS = 1000
Figures = dict[str, float]
_NOISE = os.urandom(4 << 20)


def noise(size: int) -> bytes:
    start = random.randrange(len(_NOISE) - size)
    return _NOISE[start:start + size]


def fill(server: Subject) -> None:
    began = time.monotonic()
    for first in range(0, ITEMS, 50):
        time.sleep(max(began + first * VALUE_BYTES / BYTES_A_SECOND - time.monotonic(), 0))
        server.store([(key(number), noise(VALUE_BYTES)) for number in range(first, first + 50)])


def percent_held(server: Subject) -> float:
    return 100 * sum(len(server.find([key(number) for number in range(first, first + 100)]))
                     for first in range(0, ITEMS, 100)) / ITEMS


def bytes_beside_key(server: Subject) -> float:
    """Of a flashed item's chunk. Only those items are in classes of small chunks."""
    slabs = server.stats("slabs")
    used = [(int(size), int(slabs[name.replace("chunk_size", "used_chunks")]))
            for name, size in slabs.items() if name.endswith(":chunk_size") and int(size) < 500]
    return sum(size * count for size, count in used) / sum(count for _, count in used) - len(key(0))


def start_load(options: argparse.Namespace, server: Subject,
               *flags: str) -> "subprocess.Popen[bytes]":
    return subprocess.Popen([options.load, f"--ports={server.port}", f"--keys={ITEMS}",
                             f"--seconds={options.seconds}", *flags], stdout=subprocess.PIPE)


def finish(load: "subprocess.Popen[bytes]") -> Figures:
    output, _ = load.communicate()
    if load.returncode != 0:
        raise launch.Failure("the load generator failed")
    figures: Figures = json.loads(output)
    return figures


def reads(options: argparse.Namespace, server: Subject) -> Figures:
    figures = {}
    for name, connections, keys in (("single, 1 connection", 1, 1), ("single, 32", 32, 1),
                                    ("multigets of 32, 4", 4, 32)):
        result = finish(start_load(options, server, f"--connections={connections}",
                                   f"--keys-per-get={keys}", f"--seed={random.getrandbits(32)}"))
        figures[f"{name}: hits a second"] = result["hits"] / result["seconds"]
        figures[f"{name}: p99, us"] = result["p99_us"]

    server.store([(key(number, 1), noise(100)) for number in range(HOT_KEYS)])
    hot = ("--first-prefix=1", f"--keys={HOT_KEYS}", "--connections=4", "--rate=2000")
    figures["from memory: p99, us"] = finish(start_load(options, server, *hot))["p99_us"]
    busy = start_load(options, server, "--connections=4", "--keys-per-get=32",
                      f"--seed={random.getrandbits(32)}")
    figures["from memory, disk saturated: p99, us"] = \
        finish(start_load(options, server, *hot))["p99_us"]
    finish(busy)
    return figures


def hold_and_read(options: argparse.Namespace, command: Sequence[str]) -> Figures:
    with subject.running(command, options.folder) as server:
        fill(server)
        time.sleep(1)
        figures = {"peak resident MiB": launch.memory_mib(server.process.pid, "VmHWM"),
                   "bytes beside a flashed item's key": bytes_beside_key(server),
                   "% held": percent_held(server)}
        rounds = [reads(options, server) for _ in range(options.rounds)]
        return figures | {name: statistics.median(each[name] for each in rounds)
                          for name in rounds[0]}


def look_aside(options: argparse.Namespace, command: Sequence[str]) -> Figures:
    """The first half of the requests only warms it."""
    draw = random.Random(1)
    sizes = [draw.randint(1000, 100_000) for _ in range((2 * subject.FLASH_MIB << 20) // 50_500)]
    weights = list(itertools.accumulate((rank + 1) ** -options.zipf for rank in range(len(sizes))))
    with subject.running(command, options.folder) as server:
        for _ in range(2):
            misses, before = 0, int(server.stats()["extstore_bytes_written"])
            for _ in range(options.requests // 16):
                numbers = set(draw.choices(range(len(sizes)), cum_weights=weights, k=8))
                found = server.find([key(number) for number in numbers])
                missed = [number for number in numbers if key(number) not in found]
                server.store([(key(number), noise(sizes[number])) for number in missed])
                misses += len(missed)
        written = int(server.stats()["extstore_bytes_written"]) - before
        return {"Zipf: misses": misses, "Zipf: MB written": written / 1e6}


def restarts(options: argparse.Namespace, command: Sequence[str]) -> Figures:
    if command[0] == options.slabcached:
        command = [*command, "--snapshot-dir", "snapshots"]
    figures = {}
    for name, number in (("a stop", signal.SIGTERM), ("kill -9", signal.SIGKILL)):
        with subject.running(command, options.folder) as server:
            fill(server)
            time.sleep(options.settle)
            server.end(number)
            server.start()
            figures[f"% held after {name}"] = percent_held(server)
    return figures


PARTS = {"reads": hold_and_read, "zipf": look_aside, "restarts": restarts}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}; by default all")
    parser.add_argument("--slabcached", required=True)
    parser.add_argument("--load", required=True)
    parser.add_argument("--memcached", default="memcached", help="'' leaves it out")
    parser.add_argument("--ext-threads", type=int, default=1, help="extstore's; its default is 1")
    parser.add_argument("--folder", help="where the flash file goes; by default $TMPDIR")
    parser.add_argument("--seconds", type=float, default=1, help="of each load of reads")
    parser.add_argument("--rounds", type=int, default=3, help="of reads, for the median")
    parser.add_argument("--zipf", type=float, default=0.9)
    parser.add_argument("--requests", type=int, default=400_000, help="of the Zipf part")
    parser.add_argument("--settle", type=float, default=0, help="seconds before a restart")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()}")

    print(f"{'':44}{'slabcached':>12}{'extstore':>12}{'ratio':>8}")
    for part in options.parts or PARTS:
        ours = PARTS[part](options, [options.slabcached])
        theirs = PARTS[part](options, [options.memcached, "-o", f"ext_threads={options.ext_threads}"
                                       ]) if options.memcached else {}
        for name, figure in ours.items():
            other = theirs.get(name)
            print(f"{name:44}{figure:12,.1f}" + (f"{other:12,.1f}" if other is not None else "") +
                  (f"{figure / other:8.2f}" if other else ""), flush=True)


if __name__ == "__main__":
    try:
        main()
    except launch.Failure as failure:
        sys.exit(str(failure))
