"""Cases for upgrades, warming, flash, compression, writing behind and the `keys` commands."""

import concurrent.futures
import json
import random
import socket
import time
from collections.abc import Iterable

from bench.launch import HOST, Failure
from cases import Case, Rows, exchange, fill, first_items, tenants_config
from subject import TOKEN, Subject

KEYS = "/api/v1/tenants/default/keys"
# So that the budget does not set the pace.
BEHIND = '[snapshot]\npath = "snapshots"\nstore = "file"\nwrite_budget = "1GiB"\n'


def _store(connection: socket.socket, keys: Iterable[bytes], value: bytes) -> None:
    exchange(connection, b"".join(b"ms %b %d q\r\n%b\r\n" % (key, len(value), value)
                                  for key in keys))


def _stat(connection: socket.socket, name: str) -> int:
    connection.sendall(b"stats\r\n")
    with connection.makefile() as reader:
        stats = dict(line.split()[1:3] for line in iter(reader.readline, "END\n"))
    return int(stats[name])


def _idle(subject: Subject, what: str) -> Rows:
    yield f"{what}: an idle second", subject.cost(lambda: time.sleep(1), 2)


def upgrade_items(subject: Subject, count: int) -> Rows:
    subject.start()
    fill(subject.connect(), count)
    yield "items: upgrade", subject.upgrade()


def upgrade_connections(subject: Subject, count: int) -> Rows:
    subject.start()
    for _ in range(count):
        exchange(subject.connect_unix(), b"")
    yield "connections: upgrade", subject.upgrade()


def upgrade_tenants(subject: Subject, count: int) -> Rows:
    subject.start(tenants_config(count))
    first_items(subject, count)
    yield "tenants: upgrade", subject.upgrade()


def _warm(subject: Subject, source: Subject, tenants: int) -> None:
    body = json.dumps({"from": f"{HOST}:{source.port}", "token": TOKEN})
    subject.call("POST", "/api/v1/warming", body, status=202)
    subject.wait_for_log(": warm, with", tenants)


def warm_items(subject: Subject, count: int) -> Rows:
    source = subject.another()
    source.start()
    subject.start()
    old, new = source.connect(), subject.connect()
    fill(old, count)
    yield "items: warming", subject.cost(lambda: _warm(subject, source, 1), beside=source)

    def change() -> None:
        # In pieces that the taker keeps up with, or it would drop all copies instead.
        for first in range(0, count, 20_000):
            keys = [b"k%07d" % n for n in range(first, min(first + 20_000, count))]
            _store(old, keys, b"newer")
            subject.wait_until(lambda: _size_of(new, keys[-1]) == b"HD s5\r\n")
    yield "keys changed at a warming's source", subject.cost(change, beside=source)


def _size_of(connection: socket.socket, key: bytes) -> bytes:
    connection.sendall(b"mg %b s\r\n" % key)
    return connection.recv(100)


def warm_tenants(subject: Subject, count: int) -> Rows:
    source = subject.another()
    source.start(tenants_config(count))
    subject.start(tenants_config(count))
    first_items(source, count)
    yield "tenants: warming", subject.cost(lambda: _warm(subject, source, count), beside=source)
    yield "tenants: a second of following", subject.cost(lambda: time.sleep(1), 2, beside=source)


def _flash(segments: int) -> str:
    return f'[flash]\npath = "flash"\nsize = "{segments}MiB"\nsegment_size = "1MiB"\n'


def stubs(subject: Subject, count: int) -> Rows:
    """Memory has room for the stubs, and for few values."""
    config = 'compression = "off"\n' + _flash(count // 1000) + BEHIND.replace("1GiB", "off")
    megabytes, value = count // 10_000, random.randbytes(400)
    subject.start(config, megabytes)
    connection = subject.connect()

    def spill() -> None:
        for first in range(0, 10 * count, 1000):
            _store(connection, (b"k%07d" % n for n in range(first, first + 1000)), value)
            if _stat(connection, "extstore_objects_used") >= count:
                return
        raise Failure("too few values have gone to the flash")

    def read() -> None:
        for first in range(0, count, 1000):
            exchange(connection, b"".join(b"mg k%07d v\r\n" % n
                                          for n in range(first, first + 1000)))
    yield "stubs: written", subject.cost(spill)
    yield "stubs: read", subject.cost(read)
    subject.stop()
    yield "stubs: start and restore", subject.start(config, megabytes)


def segments(subject: Subject, count: int) -> Rows:
    subject.start('compression = "off"\n' + _flash(count), 32)
    connection, value = subject.connect(), random.randbytes(50_000)

    def write() -> None:
        for batch in range(20 * count):
            _store(connection, (b"k%d.%d" % (batch, n) for n in range(20)), value)
            if _stat(connection, "extstore_page_allocs") >= 2 * count:
                return
            # About as fast as a slow disk.
            time.sleep(0.003)
        raise Failure("too few values have gone to the flash")
    yield "segments: each written twice", subject.cost(write)
    yield from _idle(subject, "segments")


def _overfill(subject: Subject, values: list[bytes], feature: str) -> None:
    """Writes to each tenant until the feature has some of its items."""
    connection = subject.connect()

    def done() -> bool:
        tenants = json.loads(subject.call("GET", "/api/v1/tenants"))["tenants"]
        left = [each["prefix"].encode() for each in tenants
                if each["prefix"] and not each[feature]["items"]]
        for prefix in left:
            exchange(connection, b"".join(b"ms %b%d %d q\r\n%b\r\n" % (prefix, n, len(value), value)
                                          for n, value in enumerate(values)))
        # The packer rests for three times as long as it works.
        while subject.cost(lambda: time.sleep(0.5)).cpu_seconds > 0.05:
            pass
        return not left
    subject.wait_until(done)


def _limited_tenants(count: int) -> str:
    return 'page_size = "16KiB"\n' + tenants_config(count, 'limit = "1MiB"\n')


def flash_tenants(subject: Subject, count: int) -> Rows:
    config = 'compression = "off"\n' + _limited_tenants(count) + _flash(2 * count)
    yield "tenants with flash: start", subject.start(config, 2 * count)
    values = [random.randbytes(4000)] * 300
    yield "tenants with flash: each spills", subject.cost(
        lambda: _overfill(subject, values, "flash"))
    yield from _idle(subject, "tenants with flash")


def packing_tenants(subject: Subject, count: int) -> Rows:
    subject.start(_limited_tenants(count), 2 * count)
    words = [random.randbytes(16).hex().encode() for _ in range(64)]
    values = [b"".join(random.choices(words, k=60)) for _ in range(600)]
    yield "tenants that compress: each is packed", subject.cost(
        lambda: _overfill(subject, values, "compression"))
    yield from _idle(subject, "tenants that compress")


def behind(subject: Subject, count: int) -> Rows:
    subject.start(BEHIND)

    def kept() -> bool:
        time.sleep(0.2)
        state = json.loads(subject.call("GET", "/api/v1/snapshot"))
        return bool(state["crash_would_keep"]["items"] >= count)

    def write() -> None:
        fill(subject.connect(), count)
        subject.wait_until(kept)
    yield "items: stored and written behind", subject.cost(write)


def behind_tenants(subject: Subject, count: int) -> Rows:
    subject.start(tenants_config(count) + BEHIND)

    def write() -> None:
        first_items(subject, count)
        time.sleep(1)
    yield "tenants: a first item each, written behind", subject.cost(write)
    yield from _idle(subject, "tenants with snapshots")


def listings(subject: Subject, count: int) -> Rows:
    """Each key has a prefix of its own."""
    subject.start()
    connection, keys = subject.connect(), [b"p%d:k" % n for n in range(count)]
    _store(connection, keys, b"v")
    yield "keys and prefixes: `keys big --all`", subject.cost(
        lambda: subject.call("GET", f"{KEYS}/big?all=true"))
    yield "keys and prefixes: `keys big`", subject.cost(lambda: subject.call("GET", f"{KEYS}/big"))

    def hot() -> None:
        with concurrent.futures.ThreadPoolExecutor() as pool:
            listing = pool.submit(subject.call, "GET", f"{KEYS}/hot?time=3s")
            time.sleep(0.2)
            exchange(connection, b"get %b\r\n" % b" ".join(key + b"?" for key in keys))
            listing.result()
    yield "keys and prefixes: read under `keys hot`", subject.cost(hot)

    def delete() -> None:
        subject.call("POST", f"{KEYS}/deletions", '{"prefix": "p"}', status=202)
        subject.wait_for_log(f"deleted {count} keys")
    yield "items: `keys delete`", subject.cost(delete)


USUAL_SIZES: dict[Case, int] = {
    upgrade_items: 100_000,
    upgrade_connections: 1000,
    upgrade_tenants: 1000,
    warm_items: 100_000,
    warm_tenants: 1000,
    stubs: 100_000,
    segments: 100,
    flash_tenants: 100,
    packing_tenants: 50,
    behind: 100_000,
    behind_tenants: 1000,
    listings: 100_000,
}
