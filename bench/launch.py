"""What the benchmarks' scripts share: running a server on loopback, and reading what it uses."""

import contextlib
import pathlib
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence

HOST = "127.0.0.1"
START_SECONDS = 20


class Failure(Exception):
    """A measurement could not be made."""


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        ports = [each.getsockname()[1] for each in sockets]
    return ports


def _answers(port: int) -> bool:
    try:
        with socket.create_connection((HOST, port), START_SECONDS) as connection:
            connection.sendall(b"version\r\n")
            return bool(connection.recv(100))
    except OSError:
        return False


@contextlib.contextmanager
def running(name: str, command: Sequence[str], port: int) -> Iterator[int]:
    """Yields the server's process id once it answers on the port, and kills it afterwards."""
    with tempfile.TemporaryFile("a+") as log, \
            subprocess.Popen(command, stdout=log, stderr=log) as process:
        try:
            deadline = time.monotonic() + START_SECONDS
            while not _answers(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise Failure(f"{name} did not start: {log.read().strip()}")
                time.sleep(0.01)
            yield process.pid
        finally:
            process.kill()


def cpu_seconds(pid: int) -> float:
    """User and system time of all its threads."""
    # The clock that clock_getcpuclockid(3) gives, which Python does not wrap.
    return time.clock_gettime((~pid << 3) | 2)


def memory_mib(pid: int, field: str) -> float:
    """A field of /proc/PID/status: VmRSS for resident memory, or VmHWM for its peak."""
    status = pathlib.Path(f"/proc/{pid}/status").read_text()
    return int(status.split(field + ":")[1].split()[0]) / 1024
