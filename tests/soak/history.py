"""Makes values that say who wrote them, and judges each read against the history of writes.

A value is a run of records: one from a store, and one more for each append. So its last record
names the last write to the key. That write is stale if it had ended before another began, and
that other was acknowledged before the read began. A miss is always allowed: this is a cache.

Times come from one monotonic clock. History is safe from any thread.
"""

import array
import collections
import functools
import hashlib
import math
import re
import threading
import zlib

_HEADER = re.compile(rb"<(\w+) (\S+) (\d+) (\d{1,7})>")

# Then values drift, and need a new dictionary.
_WRITES_OF_A_KIND = 5000

Write = collections.namedtuple("Write", "number tenant key began value flags")


class Violation(AssertionError):
    """The server did what it promises not to."""


@functools.lru_cache(maxsize=64)
def _vocabulary(kind):
    return [hashlib.shake_128(b"%d %d" % (kind, n)).hexdigest(16).encode() for n in range(256)]


def _words(seed, size, kind):
    """Text that compresses well, but only with a dictionary of its kind."""
    picks = hashlib.shake_128(seed).digest(size // 32 + 1)
    return b"".join(map(_vocabulary(kind).__getitem__, picks))[:size]


def _record(tenant, key, number, size):
    header = b"<%b %b %d %d>" % (tenant.encode(), key, number, size)
    if size % 2 and size < 4000:
        return header + _words(header, size, number // _WRITES_OF_A_KIND), zlib.crc32(header)
    # A prime period, so that no chunk of a chained value can stand in for another.
    pattern = hashlib.shake_128(header).digest(min(size, 1021))
    return header + (pattern * (size // 1021 + 1))[:size], zlib.crc32(header)


def _last_write(tenant, key, value, flags):
    """Checks that the value is whole and is this key's, and returns its last record's number."""
    offset = 0
    while True:
        header = _HEADER.match(value, offset)
        if not header:
            raise Violation(f"torn value: {tenant} {key} has {value[offset:offset + 60]}")
        if header[1].decode() != tenant:
            raise Violation(f"another tenant's value: {tenant} {key} has {header[0]}")
        if header[2] != key:
            raise Violation(f"another key's value: {tenant} {key} has {header[0]}")
        record, record_flags = _record(tenant, key, int(header[3]), int(header[4]))
        if not value.startswith(record, offset):
            raise Violation(f"torn value: {header[0]} differs, in a value of {len(value)} bytes")
        if offset == 0 and flags != record_flags:
            raise Violation(f"wrong flags: {header[0]} has {flags}, not {record_flags}")
        offset += len(record)
        if offset == len(value):
            return int(header[3])


class History:
    """Takes 16 bytes for each write. A key of None stands for all of a tenant's keys."""

    def __init__(self):
        self._lock = threading.Lock()
        self._began = array.array("d")
        self._ended = array.array("d")
        # For each (tenant, key), when the latest change that is known to have happened began.
        self._floors = {}
        # The same for changes that a crash may not undo, and the changes that are not yet such.
        self._durable_floors = {}
        self._recent = collections.deque()

    def begin(self, tenant, key, size, now):
        """A Write, to be sent after `now`, and then acknowledged, refused or abandoned."""
        with self._lock:
            number = len(self._began)
            self._began.append(now)
            self._ended.append(math.inf)
        return Write(number, tenant, key, now, *_record(tenant, key, number, size))

    def acknowledge(self, write, now):
        self._ended[write.number] = now
        self.changed(write.tenant, write.key, write.began, now)

    def refuse(self, write):
        self._ended[write.number] = -math.inf

    def abandon(self, write, now):
        """The server closed the connection: the write has happened by now, or never will."""
        self._ended[write.number] = now

    def changed(self, tenant, key, began, now):
        """Notes an acknowledged change, such as a delete or a flush, that ends earlier values."""
        with self._lock:
            if began > self._floors.get((tenant, key), -math.inf):
                self._floors[tenant, key] = began
                self._recent.append((now, (tenant, key), began))

    def floor(self, tenant, key):
        """What check() needs to know of the time before a read is sent."""
        with self._lock:
            return max(self._floors.get((tenant, name), -math.inf) for name in (key, None))

    def check(self, tenant, key, value, flags, floor, now):
        """Judges a hit, and returns the number of the write that it shows."""
        number = _last_write(tenant, key, value, flags)
        if number >= len(self._ended) or self._ended[number] == -math.inf:
            raise Violation(f"value never stored: {tenant} {key} has write {number}")
        if self._ended[number] < floor:
            raise Violation(f"stale value: at {now:.6f}, {tenant} {key} has write {number}, which "
                            f"ended at {self._ended[number]:.6f}; a change began at {floor:.6f}")
        # What one client has seen, no other may go back on.
        self.changed(tenant, key, self._began[number], now)
        return number

    def settle(self, before):
        """From now on, no crash may undo a change that was acknowledged before this time."""
        with self._lock:
            while self._recent and self._recent[0][0] < before:
                _, name, began = self._recent.popleft()
                self._durable_floors[name] = began

    def crash(self):
        """Forgets the changes that are not settled. No request may be under way."""
        with self._lock:
            self._floors = dict(self._durable_floors)
            self._recent.clear()
