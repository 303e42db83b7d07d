"""A slabcached or a memcached with 64 MiB of memory and a flash file, and a client for it."""

import contextlib
import os
import pathlib
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence

from bench import launch

FLASH_MIB = 1024
# Between two sweeps of the file out of the kernel's cache.
SWEEP_SECONDS = 0.02


def key(number: int, prefix: int = 0) -> bytes:
    """As bench/load makes them."""
    return b"t%03d:%015d" % (prefix, number)


class Subject:
    def __init__(self, command: Sequence[str], folder: str) -> None:
        self.port = launch.free_ports(1)[0]
        self._folder = folder
        # It runs in the folder.
        program = os.path.abspath(shutil.which(command[0]) or command[0])
        self._command = [program, *command[1:], "-l", launch.HOST, "-p", str(self.port),
                         "-m", "64", "-t", "2", "-o", f"ext_path={folder}/flash:{FLASH_MIB}m"]
        if os.geteuid() == 0:
            self._command += ["-u", "root"]
        self.start()

    def start(self) -> None:
        log = pathlib.Path(self._folder, "log")
        with log.open("ab") as out:
            self.process = subprocess.Popen(self._command, cwd=self._folder, stdout=out, stderr=out)
        deadline = time.monotonic() + launch.START_SECONDS
        while True:
            with contextlib.suppress(ConnectionRefusedError):
                self._socket = socket.create_connection((launch.HOST, self.port), 60)
                break
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.process.kill()
                raise launch.Failure(f"{self._command[0]} did not start: {log.read_text()}")
            time.sleep(0.02)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._replies = self._socket.makefile("rb")
        self.stats()

    def end(self, number: int = signal.SIGKILL) -> None:
        self._replies.close()
        self._socket.close()
        self.process.send_signal(number)
        self.process.wait()

    def stats(self, group: str = "") -> dict[str, str]:
        self._socket.sendall(f"stats {group}".strip().encode() + b"\r\n")
        lines = iter(lambda: self._replies.readline().decode().split(), ["END"])
        return {words[1]: words[2] for words in lines}

    def store(self, items: Sequence[tuple[bytes, bytes]]) -> None:
        self._socket.sendall(b"".join(b"set %b 0 0 %d\r\n%b\r\n" % (name, len(value), value)
                                      for name, value in items))
        for _ in items:
            self._replies.readline()

    def find(self, keys: Sequence[bytes]) -> set[bytes]:
        """Reads the values, and returns the keys that have one."""
        self._socket.sendall(b"get %b\r\n" % b" ".join(keys))
        found = set()
        while (words := self._replies.readline().split())[0] == b"VALUE":
            self._replies.read(int(words[3]) + 2)
            found.add(words[1])
        return found


@contextlib.contextmanager
def running(command: Sequence[str], parent: str | None) -> Iterator[Subject]:
    """extstore reads and writes through the kernel's cache, which would hold all of so small a
    file. So the file is swept out of it all the while, for either server."""
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        subject = Subject(command, folder)
        done = threading.Event()

        def sweep() -> None:
            with open(f"{folder}/flash", "rb") as file:
                while not done.wait(SWEEP_SECONDS):
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

        sweeper = threading.Thread(target=sweep)
        sweeper.start()
        try:
            yield subject
        finally:
            done.set()
            sweeper.join()
            subject.end()
