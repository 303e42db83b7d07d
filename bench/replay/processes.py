"""Starts cache servers on free loopback ports, and reads what they use of the machine."""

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

MIB = 1 << 20
THREADS = 2
START_SECONDS = 20

# A tenant's keys in the server's config, such as {"limit": 1048576}.
Quota = Mapping[str, float]


class Failure(Exception):
    """A measurement could not be made."""


@dataclasses.dataclass
class Server:
    pid: int
    memory_mib: int
    ports: list[int]

    def peak_resident_mib(self) -> float:
        status = pathlib.Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) / 1024

    def cpu_seconds(self) -> float:
        fields = pathlib.Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for each in sockets:
            each.bind(("127.0.0.1", 0))
        ports = [each.getsockname()[1] for each in sockets]
    return ports


def _answers(port: int) -> bool:
    try:
        with socket.create_connection(("127.0.0.1", port), START_SECONDS) as connection:
            connection.sendall(b"version\r\n")
            return connection.recv(100).startswith(b"VERSION")
    except OSError:
        return False


@contextlib.contextmanager
def _running(command: list[str], memory_mib: int, ports: list[int]) -> Iterator[Server]:
    command = [*command, "-m", str(memory_mib), "-t", str(THREADS), "-c", str(1024 + len(ports))]
    if os.geteuid() == 0:
        command += ["-u", "root"]
    with tempfile.TemporaryFile("w+") as log, \
            subprocess.Popen(command, stdout=log, stderr=log) as process:
        try:
            deadline = time.monotonic() + START_SECONDS
            while not _answers(ports[-1]):
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise Failure(f"{command[0]} did not start: {log.read().strip()}")
                time.sleep(0.02)
            yield Server(process.pid, memory_mib, ports)
        finally:
            process.kill()


def memcached(program: str, memory_mib: int) -> contextlib.AbstractContextManager[Server]:
    ports = free_ports(1)
    return _running([program, "-l", "127.0.0.1", "-p", str(ports[0])], memory_mib, ports)


@contextlib.contextmanager
def slabcached(program: str, memory_mib: int,
               tenants: Mapping[str, Quota] | None = None) -> Iterator[Server]:
    """With `tenants`, each has a port, in their order; without, there is the default tenant."""
    ports = free_ports(len(tenants) if tenants else 1)
    lines = [] if tenants else [f'listen = ["127.0.0.1:{ports[0]}"]']
    for port, (name, quota) in zip(ports, (tenants or {}).items()):
        lines += [f"[tenants.{json.dumps(name)}]", f'listen = ["127.0.0.1:{port}"]']
        lines += [f"{key} = {json.dumps(value if key == 'weight' else f'{value}B')}"
                  for key, value in quota.items()]
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as config:
        print(*lines, sep="\n", file=config, flush=True)
        with _running([program, "--config", config.name], memory_mib, ports) as server:
            yield server
