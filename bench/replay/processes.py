"""Starts slabcached and memcached alike, for the comparison of their use of memory."""

import contextlib
import dataclasses
import json
import os
import pathlib
import sys
import tempfile
from collections.abc import Iterator, Mapping

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[2]))
from bench import launch  # noqa: E402

MIB = 1 << 20
THREADS = 2

Failure = launch.Failure
# A tenant's keys in the server's config, such as {"limit": 1048576}.
Quota = Mapping[str, float]


@dataclasses.dataclass
class Server:
    pid: int
    memory_mib: int
    ports: list[int]

    def peak_resident_mib(self) -> float:
        return launch.memory_mib(self.pid, "VmHWM")

    def cpu_seconds(self) -> float:
        return launch.cpu_seconds(self.pid)


@contextlib.contextmanager
def _running(command: list[str], memory_mib: int, ports: list[int]) -> Iterator[Server]:
    command = [*command, "-m", str(memory_mib), "-t", str(THREADS), "-c", str(1024 + len(ports))]
    if os.geteuid() == 0:
        command += ["-u", "root"]
    with launch.running(command[0], command, ports[-1]) as pid:
        yield Server(pid, memory_mib, ports)


def memcached(program: str, memory_mib: int) -> contextlib.AbstractContextManager[Server]:
    ports = launch.free_ports(1)
    return _running([program, "-l", "127.0.0.1", "-p", str(ports[0])], memory_mib, ports)


@contextlib.contextmanager
def slabcached(program: str, memory_mib: int,
               tenants: Mapping[str, Quota] | None = None) -> Iterator[Server]:
    """With `tenants`, each has a port, in their order; without, there is the default tenant."""
    ports = launch.free_ports(len(tenants) if tenants else 1)
    lines = [] if tenants else [f'listen = ["127.0.0.1:{ports[0]}"]']
    for port, (name, quota) in zip(ports, (tenants or {}).items()):
        lines += [f"[tenants.{json.dumps(name)}]", f'listen = ["127.0.0.1:{port}"]']
        lines += [f"{key} = {json.dumps(value if key == 'weight' else f'{value}B')}"
                  for key, value in quota.items()]
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as config:
        print(*lines, sep="\n", file=config, flush=True)
        with _running([program, "--config", config.name], memory_mib, ports) as server:
            yield server
