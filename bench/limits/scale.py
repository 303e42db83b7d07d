"""Measures the server's CPU time and memory at one size and at ten times it.

A ratio of about 10 is linear growth, and one of about 100 is quadratic.
"""

import argparse
import contextlib
import os
import resource
import tempfile

import feature_cases
from bench import launch
from cases import USUAL_SIZES, Case
from subject import Cost, Subject

FACTOR = 10
MIB = 1 << 20


def measure(args: argparse.Namespace, case: Case, size: int) -> dict[str, Cost]:
    """The least costs over the rounds, since other work on the machine only adds to them."""
    rounds = []
    for _ in range(args.rounds):
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as cleanup:
            command = [os.path.abspath(args.slabcached), f"--io={args.io}"]
            rounds.append(dict(case(Subject(command, folder, cleanup), size)))
    return {row: Cost(min(costs[row].cpu_seconds for costs in rounds),
                      min(costs[row].peak_bytes for costs in rounds)) for row in rounds[0]}


def describe(usual: Cost, large: Cost) -> str:
    # Less than this is the allocator's noise.
    grows = usual.peak_bytes >= MIB // 4
    memory_ratio = f"{large.peak_bytes / usual.peak_bytes:.1f}" if grows else ""
    return (f"{usual.cpu_seconds * 1000:,.1f}, {large.cpu_seconds * 1000:,.1f} "
            f"| {large.cpu_seconds / usual.cpu_seconds:.1f} "
            f"| {usual.peak_bytes / MIB:.1f}, {large.peak_bytes / MIB:.1f} | {memory_ratio}")


def main() -> None:
    sizes = USUAL_SIZES | feature_cases.USUAL_SIZES
    cases = {case.__name__: case for case in sizes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slabcached", required=True)
    parser.add_argument("--cases", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--io", choices=["auto", "epoll", "uring"], default="auto")
    parser.add_argument("--rounds", type=int, default=2)
    args = parser.parse_args()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    print("| What grows | From | CPU ms | Ratio | MiB | Ratio |\n|---|---|---|---|---|---|")
    for name in args.cases:
        size = sizes[cases[name]]
        try:
            usual, large = (measure(args, cases[name], each) for each in (size, FACTOR * size))
        except (launch.Failure, OSError) as failure:
            raise SystemExit(f"{name}: {failure}")
        for row in usual:
            print(f"| {row} | {size:,} | {describe(usual[row], large[row])} |", flush=True)


if __name__ == "__main__":
    main()
