"""What an upgrade in place costs clients that are busy, and the memory of both processes."""

import argparse
import contextlib
import json
import pathlib
import re
import signal
import subprocess
import time

from bench import launch
from servers import Server, run_load, serve


def _resident_mib(pids: set[int]) -> float:
    total = 0.0
    for pid in pids:
        # A process that is exiting has no such field.
        with contextlib.suppress(OSError, IndexError):
            total += launch.memory_mib(pid, "VmRSS")
    return total


def _children(pid: int) -> set[int]:
    with contextlib.suppress(OSError):
        return set(map(int, pathlib.Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))
    return set()


def _serving_pid(server: Server) -> int:
    return int(re.findall(rb"STAT pid (\d+)", server.ask(b"stats\r\n", b"END\r\n"))[0])


def _watch_upgrade(server: Server) -> tuple[float, float]:
    """Returns the seconds that it took, and the processes' peak memory against the old one's."""
    old, ended = _serving_pid(server), server.log().count("upgraded:")
    before = peak = _resident_mib({old})
    began = time.monotonic()
    server.process.send_signal(signal.SIGUSR2)
    pids = {old}
    while server.log().count("upgraded:") == ended:
        if "upgrade failed" in server.log():
            raise SystemExit(server.log())
        pids |= _children(old)
        peak = max(peak, _resident_mib(pids))
        time.sleep(0.01)
    return time.monotonic() - began, peak / before


def upgrade(args: argparse.Namespace) -> None:
    """The load is an open loop, so its slowest request shows the pause. An error would end it."""
    print("| Run | Takes | Slowest request | p99 | Misses | Peak memory |\n" + "|---" * 6 + "|")
    with serve(args, args.store) as server:
        run_load(args, server, f"--keys={args.items}", "--depth=32", "--fill")
        command = [args.load, f"--ports={server.port}", f"--keys={args.items}", "--zipf=0.99",
                   f"--connections={args.connections}", f"--rate={args.rate}",
                   "--depth=8", "--set-fraction=0.1"]
        for run in range(args.rounds + 1):
            length = f"--seconds={args.seconds if run else min(args.seconds, 10)}"
            with subprocess.Popen([*command, length], stdout=subprocess.PIPE) as load:
                time.sleep(1)
                seconds, memory = _watch_upgrade(server) if run else (0, 1)
                if load.poll() is not None:
                    raise SystemExit(f"the upgrade took {seconds:.1f} s: raise --seconds")
                output = load.communicate()[0]
            if load.returncode != 0 or server.items() != args.items:
                raise SystemExit(f"the load failed, or items were lost:\n{server.log()}")
            result = json.loads(output)
            print(f"| {f'upgrade {run}' if run else 'no upgrade'} | {seconds:.1f} s "
                  f"| {result['max_us'] / 1000:.1f} ms | {result['p99_us'] / 1000:.1f} ms "
                  f"| {result['keys_read'] - result['hits']} | {memory:.2f} |", flush=True)
        server.stop()
