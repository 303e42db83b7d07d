"""Starts servers on one core and the load generator on another, and reads the servers' CPU time."""

import contextlib
import dataclasses
import json
import os
import pathlib
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[2]))
from bench import launch  # noqa: E402

Failure = launch.Failure
Flags = Mapping[str, object]
Result = dict[str, float]

SLABCACHED = "slabcached"
MEMCACHED = "memcached"
URING_FLOOR = "floor, io_uring"
EPOLL_FLOOR = "floor, epoll"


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
        return launch.cpu_seconds(self.pid)


def _tenants_config(ports: list[int]) -> str:
    return "".join(f'[tenants.t{n:03}]\nprefix = "t{n:03}:"\nlisten = ["127.0.0.1:{port}"]\n'
                   for n, port in enumerate(ports))


@contextlib.contextmanager
def serve(rig: Rig, kind: str, megabytes: int, tenants: int = 0,
          workers: int = 1) -> Iterator[Server]:
    """Runs a server. `tenants` each have a prefix and a port, in slabcached."""
    port, *tenant_ports = launch.free_ports(1 + tenants)
    flags = ["-l", "127.0.0.1", "-p", str(port), "-t", str(workers), "-m", str(megabytes)]
    flags += ["-u", "root"] if os.geteuid() == 0 else []
    command = {
        SLABCACHED: [rig.slabcached, *flags, f"--io={rig.io}"],
        MEMCACHED: [rig.memcached, *flags],
        URING_FLOOR: [rig.baseline, "uring", str(port)],
        EPOLL_FLOOR: [rig.baseline, "epoll", str(port)],
    }[kind]
    with tempfile.NamedTemporaryFile("w", suffix=".toml") as config:
        if tenants:
            print(_tenants_config(tenant_ports), file=config, flush=True)
            command += ["--config", config.name]
        cpus = f"{rig.server_cpu}" if workers == 1 else f"{rig.server_cpu},{rig.client_cpu}"
        with launch.running(kind, ["taskset", "-c", cpus, *command], port) as pid:
            yield Server(pid, port, tenant_ports)
