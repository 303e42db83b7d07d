"""How fast a server warms from a slabcached and from a memcached, and what the source feels."""

import argparse
import contextlib
import json
import os
import pathlib
import signal
import statistics
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[2]))
from bench import launch  # noqa: E402

# The source has one core. The new server shares the other with the source's clients.
SOURCE_CPU, OTHER_CPU = sorted(os.sched_getaffinity(0))[:2]
WINDOW_SECONDS = 0.5
LONGEST_SECONDS = 60


@contextlib.contextmanager
def serve(options: argparse.Namespace, command: list[str]) -> Iterator[int]:
    port, = launch.free_ports(1)
    flags = ["-l", launch.HOST, "-p", str(port), "-t", "1", "-m", str(options.items // 4000 + 64)]
    flags += ["-u", "root"] if os.geteuid() == 0 else []
    with launch.running(" ".join(command), ["taskset", "-c", *command, *flags], port):
        yield port


def load(options: argparse.Namespace, port: int, *flags: str) -> dict[str, float]:
    output = subprocess.check_output(["taskset", "-c", str(OTHER_CPU), options.load,
                                      f"--ports={port}", f"--keys={options.items}", *flags])
    result: dict[str, float] = json.loads(output)
    return result


def p99(options: argparse.Namespace, port: int) -> float:
    return load(options, port, f"--seconds={WINDOW_SECONDS}",
                f"--connections={options.clients}", "--zipf=1",
                "--set-fraction=0.1")["p99_us"]


def warm(options: argparse.Namespace, source: int, loaded: bool) -> tuple[float, list[float]]:
    """Items a second, and if `loaded`, the source's p99 in each window of that time."""
    admin = f"{launch.HOST}:{launch.free_ports(1)[0]}"
    command = [str(OTHER_CPU), options.slabcached, "--admin", admin,
               "--warm-from", f"{launch.HOST}:{source}"]
    began = time.monotonic()
    windows: list[float] = []
    with serve(options, command):
        while time.monotonic() < began + LONGEST_SECONDS:
            with urllib.request.urlopen(f"http://{admin}/api/v1/warming") as answer:
                state = json.load(answer)["warmings"][0]
            if state["state"] == "following":
                # The last window went past the end.
                return state["copied"] / (time.monotonic() - began), windows[:-1]
            if state["state"] == "failed" or state["doubts"]:
                raise launch.Failure(f"the warming went wrong: {state}")
            if loaded:
                windows.append(p99(options, source))
            else:
                time.sleep(0.05)
    raise launch.Failure("the warming takes too long")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slabcached", required=True)
    parser.add_argument("--load", required=True)
    parser.add_argument("--memcached", default="/usr/bin/memcached")
    parser.add_argument("--items", type=int, default=2_000_000, help="of 100 random bytes")
    parser.add_argument("--clients", type=int, default=4, help="of the source, in a closed loop")
    options = parser.parse_args()
    # Unwinding stops the servers.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    print("source      items/s  under load  p99 usually  meanwhile  ratio")
    for name, program in (("slabcached", options.slabcached), ("memcached", options.memcached)):
        with serve(options, [str(SOURCE_CPU), program]) as source:
            load(options, source, "--fill")
            quiet, _ = warm(options, source, loaded=False)
            before = [p99(options, source) for _ in range(4)]
            busy, windows = warm(options, source, loaded=True)
            usual = statistics.median(before + [p99(options, source) for _ in range(4)])
            during = statistics.median(windows)
            print(f"{name:10} {quiet:8.0f} {busy:11.0f} {usual:9.0f} us {during:7.0f} us "
                  f"{during / usual:6.2f}", flush=True)


if __name__ == "__main__":
    main()
