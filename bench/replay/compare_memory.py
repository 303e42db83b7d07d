#!/usr/bin/python3
"""Measures slabcached's use of memory against memcached's, on servers that it starts itself.

Prints a Markdown table. The exit status is 1 if a target is missed, and 2 if a row fails to run.
"""

import argparse
import os
import resource
import shutil
import signal
import sys

import offline
from measurements import ROWS, Bench
from processes import Failure

WIDTHS = (46, 10, 10, 17, 16, 6)


def print_cells(*cells: str) -> None:
    print("|", " | ".join(cell.ljust(width) for cell, width in zip(cells, WIDTHS)), "|", flush=True)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="compare", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter,
        epilog="rows:\n" + "\n".join(f"  {name:9}{row.__doc__}" for name, row in ROWS.items()))
    parser.add_argument("rows", nargs="*", metavar="ROW", help="what to measure (default: all)")
    parser.add_argument("--trace", action="append", default=[], metavar="FILE[=VALUE_SIZE]",
                        help="a trace for the row `traces`; may be repeated")
    parser.add_argument("--workload", metavar="FILE", help="for the rows `tenants` and `sizing`",
                        default="bench/replay/workloads/six-tenants.toml")
    parser.add_argument("--rate", metavar="N", help="requests a second for `tenants` and `traces`")
    parser.add_argument("--plot", metavar="FILE.svg", help="plot slabcached's run of `tenants`")
    parser.add_argument("--slabcached", metavar="PROGRAM", default="server/slabcached")
    parser.add_argument("--memcached", metavar="PROGRAM", default="memcached")
    parser.add_argument("--replay", metavar="PROGRAM", default="bench/replay/replay")
    # The defaults are relative to where Bazel starts this; what the user types is not.
    parser.set_defaults(**{name: os.path.abspath(parser.get_default(name))
                           for name in ("workload", "slabcached", "replay")})
    os.chdir(os.environ.get("BUILD_WORKING_DIRECTORY", "."))
    arguments = parser.parse_intermixed_args()

    for name in arguments.rows:
        if name not in ROWS:
            parser.error(f"there is no row {name}; choose from {', '.join(ROWS)}")
    if "traces" in arguments.rows and not arguments.trace:
        parser.error("the row `traces` needs --trace FILE")
    for name in ("slabcached", "memcached", "replay"):
        if not shutil.which(getattr(arguments, name)):
            parser.error(f"cannot run {getattr(arguments, name)}; give --{name} PROGRAM")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    # Leaving by an exception stops the servers.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    bench = Bench(offline.Replay(arguments.replay), arguments.slabcached, arguments.memcached,
                  arguments.workload, arguments.trace,
                  ["--rate", arguments.rate] if arguments.rate else [], arguments.plot)
    if not arguments.rows and not arguments.trace:
        print("compare: no --trace was given, so `traces` is left out", file=sys.stderr)

    print_cells("Work", "slabcached", "Other", "Result", "Target", "")
    print_cells(*("-" * width for width in WIDTHS))
    status = 0
    for name in arguments.rows or ROWS:
        try:
            for line in ROWS[name](bench):
                verdict = "" if not line.target else "met" if line.met else "MISSED"
                print_cells(line.work, line.ours, line.other, line.result, line.target, verdict)
                status = max(status, 0 if line.met else 1)
        except (Failure, OSError) as error:
            print(f"compare: {name}: {error}", file=sys.stderr)
            status = 2
    return status


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
