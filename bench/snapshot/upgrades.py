"""What an upgrade in place costs clients that are busy, and the memory of both processes."""

import argparse
import concurrent.futures
import contextlib
import json
import pathlib
import re
import signal
import socket
import subprocess
import threading
import time

from bench import launch
from servers import Server, run_load, serve

_PF_FORKNOEXEC = 0x40


def _resident_mib(pids: set[int]) -> float:
    total = 0.0
    for pid in pids:
        # A process that is exiting has no such field.
        with contextlib.suppress(OSError, IndexError):
            total += launch.memory_mib(pid, "VmRSS")
    return total


def _children(pid: int) -> set[int]:
    """Without any that has yet to exec: it shares its parent's memory, which would count twice."""
    with contextlib.suppress(OSError):
        children = pathlib.Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        stats = [pathlib.Path(f"/proc/{child}/stat").read_text() for child in children]
        return {int(child) for child, stat in zip(children, stats)
                if not int(stat.rpartition(")")[2].split()[6]) & _PF_FORKNOEXEC}
    return set()


def _longest_pause(server: Server, done: threading.Event) -> float:
    """The longest wait of a request that needs no item."""
    longest = 0.0
    with socket.create_connection((launch.HOST, server.port)) as connection:
        while not done.wait(0.002):
            began = time.monotonic()
            connection.sendall(b"mn\r\n")
            if connection.recv(100) != b"MN\r\n":
                raise SystemExit("the server has closed a connection")
            longest = max(longest, time.monotonic() - began)
    return longest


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
    """The load is an open loop, so no wait goes unseen. An error would end it."""
    print("| Run | Takes | Pause | Slowest request | p99 | Misses | Peak memory |")
    print("|---" * 7 + "|")
    with serve(args, args.store) as server:
        run_load(args, server, f"--keys={args.items}", "--depth=32", "--fill")
        command = [args.load, f"--ports={server.port}", f"--keys={args.items}", "--zipf=0.99",
                   f"--connections={args.connections}", f"--rate={args.rate}",
                   "--depth=8", "--set-fraction=0.1"]
        for run in range(args.rounds + 1):
            length = f"--seconds={args.seconds if run else min(args.seconds, 10)}"
            done = threading.Event()
            with subprocess.Popen([*command, length], stdout=subprocess.PIPE) as load, \
                    concurrent.futures.ThreadPoolExecutor(1) as pool:
                pause = pool.submit(_longest_pause, server, done)
                try:
                    time.sleep(1)
                    seconds, memory = _watch_upgrade(server) if run else (0, 1)
                    if load.poll() is not None:
                        raise SystemExit(f"the upgrade took {seconds:.1f} s: raise --seconds")
                    output = load.communicate()[0]
                finally:
                    done.set()
            if load.returncode != 0 or server.items() != args.items:
                raise SystemExit(f"the load failed, or items were lost:\n{server.log()}")
            result = json.loads(output)
            print(f"| {f'upgrade {run}' if run else 'no upgrade'} | {seconds:.1f} s "
                  f"| {pause.result() * 1000:.1f} ms "
                  f"| {result['max_us'] / 1000:.1f} ms | {result['p99_us'] / 1000:.1f} ms "
                  f"| {result['keys_read'] - result['hits']} | {memory:.2f} |", flush=True)
        server.stop()
