"""The servers that the snapshot measures start, and the load that they get."""

import argparse
import contextlib
import json
import os
import pathlib
import re
import signal
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from typing import Any

from bench import launch

HOST = launch.HOST
VALUE_BYTES = 100
BATCH = 10_000
TIMEOUT = 600


class Server:
    """A slabcached or a Redis, on a free loopback port, with its files in `folder`."""

    def __init__(self, folder: str, command: Callable[[int, int], list[str]]) -> None:
        self.port, self.admin_port = launch.free_ports(2)
        self.folder = pathlib.Path(folder)
        self.command = command(self.port, self.admin_port)
        self.is_redis = "redis" in self.command[0]
        self.start()

    def start(self) -> None:
        """Returns once it answers requests."""
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, cwd=self.folder, stdout=log, stderr=log)
        self.wait_until(self._answers)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> None:
        self.process.terminate()
        if self.process.wait() != 0:
            raise SystemExit(f"{self.command[0]} did not stop cleanly:\n{self.log()}")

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

    def configure(self, key: str, value: str) -> None:
        """Sets a key of [snapshot], for the next start or reload."""
        config = self.folder / "config.toml"
        config.write_text(re.sub(f"{key} = .*\n", "", config.read_text()) + f'{key} = "{value}"\n')

    def save_every(self, interval: str) -> None:
        self.configure("interval", interval)
        reloads = self.log().count("reloaded")
        self.process.send_signal(signal.SIGHUP)
        self.wait_until(lambda: self.log().count("reloaded") > reloads)

    def finish_saving(self) -> None:
        self.save_every("off")
        self.wait_until(lambda: self.log().count("saving to") == self.log().count(": saved"))

    def snapshots(self) -> dict[str, Any]:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://{HOST}:{self.admin_port}/api/v1/snapshot") as reply:
            return json.load(reply)

    def written_bytes(self) -> int:
        """As the kernel counts them, in whole pages."""
        counts = pathlib.Path(f"/proc/{self.process.pid}/io").read_text()
        return int(re.findall(r"(?m)^write_bytes: (\d+)", counts)[0])

    def disk_bytes(self) -> int:
        size = 0
        for folder, _, names in os.walk(self.folder / "snapshots"):
            for name in names:
                with contextlib.suppress(FileNotFoundError):
                    size += os.path.getsize(f"{folder}/{name}")
        return size

    def memory_mib(self, field: str) -> float:
        return launch.memory_mib(self.process.pid, field)

    def cpu_seconds(self) -> float:
        return launch.cpu_seconds(self.process.pid)


@contextlib.contextmanager
def serve(args: argparse.Namespace, kind: str, megabytes: int = 0) -> Iterator[Server]:
    """`kind` is "redis", a snapshot store, or "none" for slabcached without snapshots."""
    def command(port: int, admin_port: int) -> list[str]:
        if kind == "redis":
            return ["redis-server", "--bind", HOST, "--port", str(port), "--save", "86400 1"]
        config = f'[snapshot]\nstore = "{kind}"\npath = "snapshots"\n'
        pathlib.Path(folder, "config.toml").write_text("" if kind == "none" else config)
        memory = megabytes or max(1024, args.items * 256 >> 20)
        return [os.path.abspath(args.slabcached), "-p", str(port), "-t", "1", "-m", str(memory),
                "--config", "config.toml", "--admin", f"{HOST}:{admin_port}"]

    with tempfile.TemporaryDirectory() as folder:
        server = Server(folder, command)
        try:
            yield server
        finally:
            server.kill()


def run_load(args: argparse.Namespace, server: Server, *flags: str) -> dict[str, float]:
    command = [args.load, f"--ports={server.port}", "--connections=16", *flags]
    return json.loads(subprocess.check_output(command))
