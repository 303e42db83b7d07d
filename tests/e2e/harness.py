"""Starts servers on free loopback ports, talks to them, and checks that they stop cleanly.

    class Example(harness.TestCase):
        def test_get(self):
            server = self.slabcached("-m", 32)
            self.assertEqual(server.connect().ask(b"get k\\r\\n"), b"END\\r\\n")

When a test ends, each server that still runs gets SIGTERM. It must exit with 0 and without a
sanitizer's report.
"""

import functools
import os
import re
import shutil
import socket
import struct
import subprocess
import tempfile
import time
import unittest
from signal import SIGHUP, SIGKILL, SIGTERM

HOST = "127.0.0.1"
SLABCACHED = os.path.abspath(os.environ.get("SLABCACHED", "server/slabcached"))
# "epoll", "uring" or "auto".
IO = os.environ.get("SLABCACHED_IO", "auto")
# Generous, for sanitizers on a busy machine. No passing test waits this long.
TIMEOUT = 60

_SANITIZER_REPORT = re.compile(r"(ERROR|WARNING): \w+Sanitizer|runtime error:|broken invariant")
_reserved_ports = []


def free_port():
    """A loopback port that the kernel gives to no other test while this one runs.

    A bound socket that does not listen keeps it, yet lets a server with SO_REUSEADDR bind it.
    """
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((HOST, 0))
    _reserved_ports.append(holder)
    return holder.getsockname()[1]


def wait_until(condition, what="the condition"):
    """Polls until `condition()` is true, and returns its value."""
    deadline = time.monotonic() + TIMEOUT
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"timed out waiting for {what}")
        time.sleep(0.01)
    return value


def runs(pid):
    """Whether the process, or any thread of it, has yet to exit."""
    try:
        with open(f"/proc/{pid}/status") as file:
            status = file.read()
    except OSError:
        return False
    return "\nState:\tZ" not in status or "\nThreads:\t1\n" not in status


def children(pid):
    with open(f"/proc/{pid}/task/{pid}/children") as file:
        return list(map(int, file.read().split()))


def run(*args, program=SLABCACHED, **options):
    """Runs a program to its end; the result has returncode, stdout and stderr, as text."""
    return subprocess.run([program, *map(str, args)], capture_output=True, text=True,
                          errors="replace", timeout=TIMEOUT, **options)


@functools.cache
def sanitized():
    """Whether the server is built with a sanitizer, whose own memory hides the server's."""
    with open(SLABCACHED, "rb") as program:
        return re.search(rb"__[at]san_init", program.read()) is not None


def _bytes(value):
    return value if isinstance(value, bytes) else str(value).encode()


def binary_request(opcode, key=b"", value=b""):
    """One without extras."""
    return struct.pack(">BBH4xI12x", 0x80, opcode, len(key), len(key) + len(value)) + key + value


class Connection:
    """A raw connection to a loopback port or a Unix socket's path."""

    def __init__(self, address, host=HOST, tls=None):
        if isinstance(address, str):
            self.socket = socket.socket(socket.AF_UNIX)
            self.socket.settimeout(TIMEOUT)
            self.socket.connect(address)
        else:
            self.socket = socket.create_connection((host, address), TIMEOUT)
            self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="localhost")
        self._reader = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._reader.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(_bytes(data))

    def read(self, size):
        """`size` bytes; fewer only if the server has closed."""
        return self._reader.read(size)

    def line(self):
        """The next line with its ending; empty if the server has closed."""
        return self._reader.readline()

    def read_until(self, ending):
        """Lines, up to and including one that ends in `ending`."""
        lines = []
        while not lines or not lines[-1].endswith(ending):
            lines.append(self.line())
            if not lines[-1]:
                raise ConnectionError(f"closed before {ending!r}, after {lines[-5:]!r}")
        return b"".join(lines)

    def ask(self, request, until=b"\r\n"):
        """Sends a request; returns one line of reply, or all lines up to `until`."""
        self.send(request)
        return self.read_until(until)

    def ask_binary(self, *request):
        """Sends a binary_request, and returns the reply's status."""
        self.send(binary_request(*request))
        status, size = struct.unpack(">6xHI12x", self.read(24))
        self.read(size)
        return status

    def closed(self):
        """Waits for the server's next act, and tells whether that was to close."""
        try:
            return self.read(1) == b""
        except ConnectionResetError:
            return True

    def set(self, key, value, flags=0, ttl=0):
        """Returns the reply line."""
        value = _bytes(value)
        return self.ask(b"set %b %d %d %d\r\n%b\r\n" % (_bytes(key), flags, ttl, len(value), value))

    def fill(self, count, size):
        """Stores `count` values under the keys k0, k1 and so on. None may be refused."""
        value = b"v" * size
        for first in range(0, count, 500):
            batch = range(first, min(first + 500, count))
            self.send(b"".join(b"set k%d 0 0 %d\r\n%b\r\n" % (n, size, value) for n in batch))
            replies = {self.line() for _ in batch}
            assert replies == {b"STORED\r\n"}, replies

    def get(self, key):
        """The value, or None on a miss."""
        header = self.ask(b"get %b\r\n" % _bytes(key))
        if header == b"END\r\n":
            return None
        assert header.startswith(b"VALUE "), header
        value = self.read(int(header.split()[3]))
        assert self.read(7) == b"\r\nEND\r\n"
        return value

    def stats(self, group=""):
        """`stats GROUP` as a dict of strings."""
        lines = self.ask(f"stats {group}".strip() + "\r\n", b"END\r\n").decode().splitlines()
        return dict(line.split(" ", 2)[1:] for line in lines[:-1])


class Server:
    """A server process. `port` is its shared listener, if it was given one.

    After an upgrade `pid` is the process that serves, and `process` stands in for it.
    """

    def __init__(self, command, port, folder, **options):
        self.command = [str(word) for word in command]
        self.port = port
        self._connections = []
        self._checked = False
        log, self._log_path = tempfile.mkstemp(".log", dir=folder)
        options = {"cwd": folder, "stdout": log, "stderr": log, **options}
        self.process = subprocess.Popen(self.command, stdin=subprocess.DEVNULL, **options)
        self.pid = self.process.pid
        os.close(log)

    def log(self):
        """All that it has printed."""
        with open(self._log_path, errors="replace") as log:
            return log.read()

    def resident_bytes(self, field="VmRSS"):
        """Its resident memory now, or with "VmHWM" at the peak."""
        with open(f"/proc/{self.pid}/status") as status:
            return int(re.search(rf"{field}:\s*(\d+) kB", status.read())[1]) * 1024

    def wait_for(self, condition, what):
        """Like wait_until, but fails at once if the server exits."""
        def check():
            exited = self.process.poll() is not None
            value = condition()
            assert value or not exited, f"exited before {what}:\n{self.log()}"
            return value
        return wait_until(check, what)

    def wait_for_log(self, text, count=1):
        self.wait_for(lambda: self.log().count(text) >= count, f"{text!r} in the log")

    def wait_ready(self):
        """Waits for slabcached's word that all its listeners are open."""
        self.wait_for_log("ready to serve")

    def connect(self, address=None, **options):
        """A Connection, by default to `port`, that is closed when the server is stopped."""
        self._connections.append(Connection(address or self.port, **options))
        return self._connections[-1]

    def signal(self, number):
        self.process.send_signal(number)

    def reload(self):
        """Sends SIGHUP, waits for the outcome, and returns what was logged."""
        start = len(self.log())
        self.signal(SIGHUP)
        self.wait_for(lambda: re.search("reloaded|reload failed", self.log()[start:]), "a reload")
        return self.log()[start:]

    def stop(self, number=SIGTERM, status=0):
        """Signals it, unless `number` is None, and checks how it exits. Later calls do nothing."""
        if self._checked:
            return
        self._checked = True
        try:
            if number is not None:
                self.signal(number)
            self.process.wait(TIMEOUT)
        finally:
            self.process.kill()
            self.process.wait()
            for connection in self._connections:
                connection.close()
        log, code = self.log(), self.process.returncode
        report = _SANITIZER_REPORT.search(log)
        assert not report, log[report.start():][:20000]
        assert code == status, f"{self.command} exited with {code}:\n{log[-20000:]}"

    def kill(self):
        """A crash."""
        os.kill(self.pid, SIGKILL)
        self.stop(None, -SIGKILL if self.pid == self.process.pid else 128 + SIGKILL)


def accepts(port):
    """Whether the loopback port takes a connection."""
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


class TestCase(unittest.TestCase):
    """Gives each test a folder, which is also its servers' working directory."""

    _folder = None

    @property
    def folder(self):
        if self._folder is None:
            # Not under TEST_TMPDIR, whose path is too long for a Unix socket.
            self._folder = tempfile.mkdtemp(prefix="slabcached-", dir="/tmp")
            self.addCleanup(shutil.rmtree, self._folder)
        return self._folder

    def path(self, name):
        return os.path.join(self.folder, name)

    def write(self, name, content):
        """Writes text or bytes to a file in the folder, and returns its path."""
        os.makedirs(os.path.dirname(self.path(name)), exist_ok=True)
        with open(self.path(name), "wb") as file:
            file.write(_bytes(content))
        return self.path(name)

    def start(self, command, port=None, **options):
        """Starts any server; `options` go to Popen."""
        server = Server(command, port, self.folder, **options)
        self.addCleanup(server.stop)
        return server

    def slabcached(self, *flags, config=None, port=True, wait=True, **options):
        """Starts slabcached with two workers, unless `flags` has -t, and waits until it is ready.

        `config` is TOML, written to slabcached.toml in the folder. `port` is the shared listener:
        True for a free port, a number, or None to leave listeners to the config and the flags.
        """
        port = free_port() if port is True else port
        command = [SLABCACHED, f"--io={IO}", "-t", 2]
        if port:
            command += ["-p", port]
        if config is not None:
            command += ["--config", self.write("slabcached.toml", config)]
        server = self.start(command + list(flags), port, **options)
        try:
            if wait:
                server.wait_ready()
        except AssertionError:
            if IO == "uring" and "io_uring is not available" in server.log():
                server.stop(None, status=server.process.wait(TIMEOUT))
                self.skipTest("this machine forbids io_uring")
            raise
        return server

    def memcached(self, *flags, wait=True, **options):
        """Starts Debian's memcached on a free port, and waits until it is ready."""
        port = free_port()
        command = ["/usr/bin/memcached", "-l", HOST, "-p", port, "-U", 0, "-t", 2]
        if os.geteuid() == 0:
            command += ["-u", "root"]
        server = self.start(command + list(flags), port, **options)
        if wait:
            server.wait_for(lambda: accepts(port), "memcached's port")
        return server
