"""A slabcached under measurement: starts it, talks to it, and reads what a piece of work cost."""

import contextlib
import dataclasses
import http.client
import json
import os
import pathlib
import signal
import socket
import subprocess
import time
from collections.abc import Callable

from bench import launch
from bench.launch import HOST

TOKEN = "token"
TIMEOUT = 120


@dataclasses.dataclass(frozen=True)
class Cost:
    cpu_seconds: float
    peak_bytes: int  # Resident, above what there was before.

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.cpu_seconds + other.cpu_seconds, self.peak_bytes + other.peak_bytes)


def _whole_cost(pid: int) -> Cost:
    return Cost(launch.cpu_seconds(pid), int(launch.memory_mib(pid, "VmHWM") * (1 << 20)))


def read_until(connection: socket.socket, ending: bytes) -> None:
    tail = b""
    while tail != ending:
        more = connection.recv(1 << 20)
        if not more:
            raise launch.Failure(f"the server closed a connection after {tail!r}")
        tail = (tail + more[-len(ending):])[-len(ending):]


class Subject:
    """Has one worker, and its files in `folder`. `cleanup` ends it and its connections."""

    def __init__(self, command: list[str], folder: str, cleanup: contextlib.ExitStack) -> None:
        self._command = command
        self._cleanup = cleanup
        self.folder = pathlib.Path(folder)

    def another(self) -> "Subject":
        """A second server, yet to be started."""
        (self.folder / "another").mkdir()
        return Subject(self._command, str(self.folder / "another"), self._cleanup)

    def start(self, config: str = "", megabytes: int = 1024) -> Cost:
        """Returns the cost of the whole process until it is ready."""
        self.port, self.admin_port = launch.free_ports(2)
        (self.folder / "config.toml").write_text(
            f'listen = ["{HOST}:{self.port}", "unix:socket"]\n'
            f'max_item_size = "{min(megabytes // 2, 16)}MiB"\n'
            f'admin = {{listen = "{HOST}:{self.admin_port}", token = "{TOKEN}"}}\n{config}')
        flags = ["-t", "1", "-m", str(megabytes), "-c", "11000", "--config", "config.toml"]
        log = self.folder / "log"
        with log.open("wb") as output:
            self._process = self._cleanup.enter_context(
                subprocess.Popen(self._command + flags, cwd=self.folder, stderr=output))
        self._cleanup.callback(self._process.kill)
        self.wait_for_log("ready to serve")
        return _whole_cost(self._process.pid)

    def upgrade(self) -> Cost:
        """Returns the cost of both processes. Nothing more can be measured afterwards."""
        pids = []
        old = self.cost(lambda: pids.append(
            json.loads(self.call("POST", "/api/v1/upgrade"))["pid"]))
        self._cleanup.callback(os.kill, pids[0], signal.SIGKILL)
        return old + _whole_cost(pids[0])

    def wait_for_log(self, text: str, count: int = 1) -> None:
        self.wait_until(lambda: (self.folder / "log").read_text().count(text) >= count)

    def stop(self) -> None:
        self._process.terminate()
        self._process.wait(TIMEOUT)

    def wait_until(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + TIMEOUT
        while not condition():
            if self._process.poll() is not None or time.monotonic() > deadline:
                raise launch.Failure((self.folder / "log").read_text()[-2000:])
            time.sleep(0.02)

    def cost(self, work: Callable[[], object], times: int = 1,
             beside: "Subject | None" = None) -> Cost:
        """Of doing `work` once, here and `beside`: the mean CPU time, and the peak of memory."""
        if beside:
            theirs, their_cost = [], beside.cost
            ours = self.cost(lambda: theirs.append(their_cost(work, times)))
            return Cost(ours.cpu_seconds / times, ours.peak_bytes) + theirs[0]
        # This resets the peak.
        pathlib.Path(f"/proc/{self._process.pid}/clear_refs").write_text("5")
        resident, cpu = self._resident("VmRSS"), self._cpu_seconds()
        for _ in range(times):
            work()
        return Cost((self._cpu_seconds() - cpu) / times,
                    max(self._resident("VmHWM") - resident, 0))

    def _cpu_seconds(self) -> float:
        return launch.cpu_seconds(self._process.pid)

    def _resident(self, field: str) -> int:
        return int(launch.memory_mib(self._process.pid, field) * (1 << 20))

    def connect(self, port: int = 0) -> socket.socket:
        """By default to the shared listener."""
        connection = socket.create_connection((HOST, port or self.port), TIMEOUT)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._cleanup.enter_context(connection)

    def connect_unix(self) -> socket.socket:
        connection = self._cleanup.enter_context(socket.socket(socket.AF_UNIX))
        connection.connect(str(self.folder / "socket"))
        connection.settimeout(TIMEOUT)
        return connection

    def call(self, method: str, path: str, body: str = "", status: int = 200) -> bytes:
        """Calls the admin API, which must answer with `status`."""
        with contextlib.closing(http.client.HTTPConnection(HOST, self.admin_port, TIMEOUT)) as api:
            api.request(method, path, body, {"Authorization": f"Bearer {TOKEN}"})
            response = api.getresponse()
            text = response.read()
        if response.status != status:
            raise launch.Failure(f"{method} {path}: {response.status} {text[:200]!r}")
        return text
