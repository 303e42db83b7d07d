"""Starts servers on one core and the load generator on another, and reads the servers' CPU time."""

import contextlib
import dataclasses
import json
import os
import pathlib
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping

Flags = Mapping[str, object]
Result = dict[str, float]

SLABCACHED = "slabcached"
MEMCACHED = "memcached"
URING_FLOOR = "floor, io_uring"
EPOLL_FLOOR = "floor, epoll"


class Failure(Exception):
    """A server or the load generator did not do its part."""


@dataclasses.dataclass(frozen=True)
class Rig:
    """The programs, and where they run."""

    slabcached: str
    memcached: str
    baseline: str
    load: str
    io: str
    server_cpu: int
    client_cpu: int

    def start_load(self, flags: Flags, idle: bool = False) -> "subprocess.Popen[str]":
        """With `idle`, it runs only when no other client wants the core."""
        command = ["taskset", "-c", str(self.client_cpu), self.load]
        command += [f"--{name}" + ("" if value is True else f"={value}")
                    for name, value in flags.items()]
        return subprocess.Popen((["chrt", "--idle", "0"] if idle else []) + command, text=True,
                                stdout=subprocess.PIPE, stderr=subprocess.PIPE)

    def run_load(self, flags: Flags) -> Result:
        return finish_load(self.start_load(flags))


def finish_load(process: "subprocess.Popen[str]") -> Result:
    output, errors = process.communicate()
    if process.returncode != 0:
        raise Failure(errors.strip())
    result: Result = json.loads(output)
    return result


@dataclasses.dataclass(frozen=True)
class Server:
    pid: int
    port: int
    tenant_ports: list[int]

    def cpu_seconds(self) -> float:
        """User and system time of all its threads."""
        # The clock that clock_getcpuclockid(3) gives, which Python does not wrap.
        return time.clock_gettime((~self.pid << 3) | 2)


def _free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0)))
                   for _ in range(count)]
        ports = [each.getsockname()[1] for each in sockets]
    return ports


def _tenants_config(ports: list[int]) -> str:
    return "".join(f'[tenants.t{n:03}]\nprefix = "t{n:03}:"\nlisten = ["127.0.0.1:{port}"]\n'
                   for n, port in enumerate(ports))


def _wait_until_open(process: "subprocess.Popen[bytes]", port: int) -> bool:
    deadline = time.monotonic() + 10
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
            return True
        time.sleep(0.01)
    return False


@contextlib.contextmanager
def serve(rig: Rig, kind: str, megabytes: int, tenants: int = 0) -> Iterator[Server]:
    """Runs a server with one worker. `tenants` each have a prefix and a port, in slabcached."""
    port, *tenant_ports = _free_ports(1 + tenants)
    flags = ["-l", "127.0.0.1", "-p", str(port), "-t", "1", "-m", str(megabytes)]
    flags += ["-u", "root"] if os.geteuid() == 0 else []
    command = {
        SLABCACHED: [rig.slabcached, *flags, f"--io={rig.io}"],
        MEMCACHED: [rig.memcached, *flags],
        URING_FLOOR: [rig.baseline, "uring", str(port)],
        EPOLL_FLOOR: [rig.baseline, "epoll", str(port)],
    }[kind]
    with tempfile.TemporaryDirectory() as name:
        config, log = pathlib.Path(name, "tenants.toml"), pathlib.Path(name, "log")
        if tenants:
            config.write_text(_tenants_config(tenant_ports))
            command += ["--config", str(config)]
        with log.open("wb") as output, subprocess.Popen(
                ["taskset", "-c", str(rig.server_cpu), *command],
                stdout=output, stderr=output) as process:
            try:
                if not _wait_until_open(process, port):
                    raise Failure(f"{kind} did not start: {log.read_text().strip()}")
                yield Server(process.pid, port, tenant_ports)
            finally:
                process.kill()
