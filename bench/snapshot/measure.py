"""Measures what snapshots cost a running server, and a restart against Redis with its RDB file."""

import argparse
import contextlib
import json
import os
import pathlib
import re
import shutil
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[2]))
from bench import launch  # noqa: E402

HOST = launch.HOST
VALUE_BYTES = 100
BATCH = 10_000
TIMEOUT = 600


class Server:
    """A slabcached or a Redis, on a free loopback port, with its files in `folder`."""

    def __init__(self, folder: str, command: Callable[[int], list[str]]) -> None:
        self.port = launch.free_ports(1)[0]
        self.folder = pathlib.Path(folder)
        self.command = command(self.port)
        self.is_redis = "redis" in self.command[0]
        self.start()

    def start(self) -> None:
        """Returns once it answers requests."""
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, cwd=self.folder, stdout=log, stderr=log)
        self.wait_until(self._answers)

    def wait_until(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + TIMEOUT
        while not condition():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.process.kill()
                raise SystemExit(f"{self.command[0]} failed:\n{self.log()}")
            time.sleep(0.005)

    def _answers(self) -> bool:
        with contextlib.suppress(OSError):
            if self.is_redis:
                return self.ask(b"PING\r\n", b"\r\n").startswith(b"+PONG")
            return self.ask(b"version\r\n", b"\r\n").startswith(b"VERSION")
        return False

    def ask(self, request: bytes, ending: bytes) -> bytes:
        with socket.create_connection((HOST, self.port), TIMEOUT) as connection:
            connection.sendall(request)
            reply = b""
            while not reply.endswith(ending) and (more := connection.recv(65536)):
                reply += more
        return reply

    def log(self) -> str:
        return (self.folder / "log").read_text()

    def items(self) -> int:
        if self.is_redis:
            return int(self.ask(b"DBSIZE\r\n", b"\r\n")[1:])
        return int(re.findall(rb"curr_items (\d+)", self.ask(b"stats\r\n", b"END\r\n"))[0])

    def fill(self, items: int, random: bool) -> None:
        """Values are random bytes, or else their key's number ten times."""
        start, request = b"", b"set key:%010d 0 0 100 noreply\r\n%b\r\n"
        if self.is_redis:
            start = b"CLIENT REPLY OFF\r\n"
            request = b"*3\r\n$3\r\nSET\r\n$14\r\nkey:%010d\r\n$100\r\n%b\r\n"
        with socket.create_connection((HOST, self.port), TIMEOUT) as connection:
            connection.sendall(start)
            for first in range(0, items, BATCH):
                numbers = range(first, min(first + BATCH, items))
                if random:
                    noise = os.urandom(BATCH * VALUE_BYTES)
                    starts = range(0, len(noise), VALUE_BYTES)
                    values = [noise[at:at + VALUE_BYTES] for at in starts]
                else:
                    values = [b"%010d" % number * 10 for number in numbers]
                connection.sendall(b"".join([request % pair for pair in zip(numbers, values)]))
            self.wait_until(lambda: self.items() == items)

    def save_every(self, interval: str) -> None:
        config = self.folder / "config.toml"
        config.write_text(re.sub('interval = ".*"', f'interval = "{interval}"', config.read_text()))
        reloads = self.log().count("reloaded")
        self.process.send_signal(signal.SIGHUP)
        self.wait_until(lambda: self.log().count("reloaded") > reloads)

    def finish_saving(self) -> None:
        self.save_every("off")
        self.wait_until(lambda: self.log().count("saving to") == self.log().count(": saved"))

    def memory_mib(self, field: str) -> float:
        return launch.memory_mib(self.process.pid, field)

    def cpu_seconds(self) -> float:
        return launch.cpu_seconds(self.process.pid)


@contextlib.contextmanager
def serve(args: argparse.Namespace, kind: str) -> Iterator[Server]:
    """`kind` is "redis", a snapshot store, or "none" for slabcached without snapshots."""
    def command(port: int) -> list[str]:
        if kind == "redis":
            return ["redis-server", "--bind", HOST, "--port", str(port), "--save", "86400 1"]
        config = f'[snapshot]\nstore = "{kind}"\npath = "snapshots"\ninterval = "off"\n'
        pathlib.Path(folder, "config.toml").write_text("" if kind == "none" else config)
        megabytes = max(1024, args.items * 256 >> 20)
        return [os.path.abspath(args.slabcached), "-p", str(port), "-t", "1", "-m", str(megabytes),
                "--config", "config.toml"]

    with tempfile.TemporaryDirectory() as folder:
        server = Server(folder, command)
        try:
            yield server
        finally:
            server.process.kill()
            server.process.wait()


def restart(args: argparse.Namespace) -> None:
    if "redis" in args.servers and shutil.which("redis-server") is None:
        raise SystemExit("redis-server is not installed: run `apt-get install redis-server`, or "
                         "leave it out with `--servers rocksdb file`")
    print("| Server | Values | Stop | Start | Together | On disk |\n|---|---|---|---|---|---|")
    for values in args.values:
        for kind in args.servers:
            with serve(args, kind) as server:
                server.fill(args.items, values == "random")
                began = time.monotonic()
                server.process.terminate()
                if server.process.wait() != 0:
                    raise SystemExit(f"{kind} did not stop cleanly:\n{server.log()}")
                stopped = time.monotonic()
                server.start()
                ended = time.monotonic()
                if server.items() != args.items:
                    raise SystemExit(f"{kind} restored {server.items()} items")
                size = sum(path.stat().st_size for path in server.folder.rglob("*"))
            print(f"| {kind} | {values} | {stopped - began:.2f} s | {ended - stopped:.2f} s "
                  f"| {ended - began:.2f} s | {size >> 20} MiB |", flush=True)


def load(args: argparse.Namespace, server: Server, *flags: str) -> tuple[float, float]:
    """Returns requests a second, and requests for each second of the server's CPU time."""
    command = [args.load, f"--ports={server.port}", f"--keys={args.items}", "--depth=32",
               "--connections=16", f"--seconds={args.seconds}", *flags]
    cpu = server.cpu_seconds()
    result = json.loads(subprocess.check_output(command))
    return result["requests"] / result["seconds"], result["requests"] / (server.cpu_seconds() - cpu)


def cost(ratios: list[float]) -> str:
    losses = sorted(100 * (1 - ratio) for ratio in ratios)
    return f"{statistics.median(losses):.1f}% ({losses[0]:.1f} to {losses[-1]:.1f})"


def saving(args: argparse.Namespace) -> None:
    with serve(args, args.store) as server:
        load(args, server, "--fill")
        before = server.memory_mib("VmRSS")
        ratios = []
        for _ in range(args.rounds):
            alone, _ = load(args, server, "--set-fraction=0.1")
            server.save_every("1ms")
            beside, _ = load(args, server, "--set-fraction=0.1")
            ratios.append(beside / alone)
            server.finish_saving()
        print(f"Saving all the time costs {cost(ratios)} of {alone:,.0f} requests a second.")
        print(f"Resident memory: {before:.0f} MiB before, {server.memory_mib('VmHWM'):.0f} MiB at "
              f"the most, and {server.memory_mib('VmRSS'):.0f} MiB afterwards.")


def journal(args: argparse.Namespace) -> None:
    with serve(args, "none") as plain, serve(args, args.store) as journaled:
        for server in (plain, journaled):
            load(args, server, "--fill")
        journaled.save_every("1ms")
        journaled.wait_until(lambda: "saving to" in journaled.log())
        journaled.finish_saving()
        rates, work = [], []
        for _ in range(args.rounds):
            journaled.finish_saving()
            without = load(args, plain, "--set-fraction=1")
            with_journal = load(args, journaled, "--set-fraction=1")
            rates.append(with_journal[0] / without[0])
            work.append(with_journal[1] / without[1])
        print(f"The journal costs {cost(rates)} of {without[0]:,.0f} sets a second, and "
              f"{cost(work)} of sets for each CPU second.")


def main() -> None:
    measures = {measure.__name__: measure for measure in (restart, saving, journal)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--slabcached", required=True)
    parser.add_argument("--load", required=True, help="the load generator")
    parser.add_argument("--items", type=int, default=2_000_000)
    parser.add_argument("--servers", nargs="+", choices=["redis", "rocksdb", "file"],
                        default=["redis", "rocksdb", "file"], help="for restart")
    parser.add_argument("--values", nargs="+", choices=["repeating", "random"],
                        default=["repeating", "random"], help="for restart")
    parser.add_argument("--store", choices=["rocksdb", "file"], default="rocksdb",
                        help="for saving and journal")
    parser.add_argument("--rounds", type=int, default=7, help="for saving and journal")
    parser.add_argument("--seconds", type=float, default=1, help="of each run of a round")
    args = parser.parse_args()
    measures[args.measure](args)


if __name__ == "__main__":
    main()
