"""What is measured. A case does its work at one size, and yields a cost for each of its rows."""

import json
import socket
import time
from collections.abc import Callable, Iterator

from subject import Cost, Subject, read_until

Rows = Iterator[tuple[str, Cost]]
Case = Callable[[Subject, int], Rows]


def exchange(connection: socket.socket, requests: bytes) -> None:
    connection.sendall(requests + b"mn\r\n")
    read_until(connection, b"MN\r\n")


def fill(connection: socket.socket, items: int) -> None:
    exchange(connection, b"".join(b"ms k%07d 10 q\r\n0123456789\r\n" % n for n in range(items)))


def _trickle(connection: socket.socket, data: bytes, piece: int, ending: bytes) -> None:
    for at in range(0, len(data), piece):
        connection.sendall(data[at:at + piece])
        # So that the server reads each piece by itself.
        time.sleep(0.0001)
    read_until(connection, ending)


def keys(subject: Subject, count: int) -> Rows:
    subject.start()
    connection = subject.connect()
    fill(connection, count)
    names = [b"k%07d" % number for number in range(count)]
    multiget = b"get %b\r\n" % b" ".join(names)
    pipeline = b"".join(b"mg %b v\r\n" % name for name in names)
    yield "keys in a multiget", subject.cost(lambda: exchange(connection, multiget), 20)
    yield "requests in a pipeline", subject.cost(lambda: exchange(connection, pipeline), 20)


def line(subject: Subject, size: int) -> Rows:
    subject.start()
    connection, request = subject.connect(), b"mg k".ljust(size - 2) + b"\r\n"
    yield "bytes of a line, sent singly", subject.cost(
        lambda: _trickle(connection, request, 1, b"EN\r\n"))


def value(subject: Subject, size: int) -> Rows:
    subject.start()
    connection, store = subject.connect(), b"ms k %d\r\n%b\r\n" % (size, bytes(size))
    yield "bytes of a value, set and read", subject.cost(
        lambda: exchange(connection, store + b"mg k v\r\n"), 20)
    yield "bytes of a value, sent 1 kB at a time", subject.cost(
        lambda: _trickle(connection, store, 1000, b"HD\r\n"))


def connections(subject: Subject, count: int) -> Rows:
    subject.start()

    def open_and_use() -> None:
        for _ in range(count):
            exchange(subject.connect_unix(), b"")
    yield "connections, opened and used", subject.cost(open_and_use)


def tenants_config(count: int, keys: str = "") -> str:
    # `default` is one of them.
    return "".join(f'[tenants.t{n}]\nprefix = "t{n}:"\n{keys}' for n in range(count - 1))


def first_items(subject: Subject, tenants: int) -> Cost:
    connection = subject.connect()
    stores = b"".join(b"ms t%d:k 1 q\r\nv\r\n" % n for n in range(tenants - 1))
    return subject.cost(lambda: exchange(connection, stores))


def tenants(subject: Subject, count: int) -> Rows:
    yield "tenants: start", subject.start(tenants_config(count))
    yield "tenants: a first item each", first_items(subject, count)
    yield "tenants: an idle second", subject.cost(lambda: time.sleep(1), 2)
    yield "tenants: reload", subject.cost(lambda: subject.call("POST", "/api/v1/reload"))
    yield "tenants: metrics", subject.cost(lambda: subject.call("GET", "/metrics"))
    yield "tenants: the API's list", subject.cost(lambda: subject.call("GET", "/api/v1/tenants"))


def full(subject: Subject, count: int) -> Rows:
    """Each tenant's first page must come from `default`."""
    megabytes = 200
    subject.start('page_size = "16KiB"\n' + tenants_config(count), megabytes)
    connection, filler = subject.connect(), bytes(8000)
    for batch in range(megabytes * 3 // 2):
        exchange(connection, b"".join(
            b"ms k%d.%d 8000 q\r\n%b\r\n" % (batch, n, filler) for n in range(100)))
    yield "tenants: a first item each, in a full cache", first_items(subject, count)


def listeners(subject: Subject, count: int) -> Rows:
    yield "listeners: start", subject.start(
        "[tenants.a]\nlisten = " + json.dumps([f"unix:{n}" for n in range(count)]))
    yield "listeners: reload", subject.cost(lambda: subject.call("POST", "/api/v1/reload"))


def config(subject: Subject, size: int) -> Rows:
    table = '[tenants.t{0:05}]\nprefix = "{0:0240}"\nlimit = "64MiB"\n# {0:0700}\n'
    count = size // len(table.format(0))
    yield "bytes of config: start", subject.start("".join(map(table.format, range(count))))


def body(subject: Subject, size: int) -> Rows:
    subject.start()
    for shape, text in {
        "a string": json.dumps({"prefix": "p" * size}),
        "keys": json.dumps({f"{n:05}": 1 for n in range(size // 12)}),
        "objects": json.dumps({"listen": [{}] * (size // 4)}),
        "nesting": "[" * (size // 2) + "]" * (size // 2),
    }.items():
        yield f"bytes of an HTTP body: {shape}", subject.cost(
            lambda: subject.call("PATCH", "/api/v1/tenants/default", text, status=400), 5)


def head(subject: Subject, size: int) -> Rows:
    subject.start()
    request = b"GET /healthz HTTP/1.1\r\n" + b"A: b\r\n" * (size // 6) + b"\r\n"
    yield "bytes of HTTP headers, a line at a time", subject.cost(
        lambda: _trickle(subject.connect(subject.admin_port), request, 6, b"}\n"))


def snapshot(subject: Subject, items: int) -> Rows:
    settings = '[snapshot]\npath = "snapshots"\n'
    subject.start(settings)
    fill(subject.connect(), items)

    def save() -> None:
        subject.call("POST", "/api/v1/snapshot", status=202)
        subject.wait_for_log(": saved")
    yield "items: save", subject.cost(save)
    subject.stop()
    yield "items: start and restore", subject.start(settings)


USUAL_SIZES: dict[Case, int] = {
    keys: 10_000,
    line: 1600,
    value: 1_000_000,
    connections: 1000,
    tenants: 1000,
    full: 1000,
    listeners: 500,
    config: 400_000,
    body: 6400,
    head: 3000,
    snapshot: 100_000,
}
