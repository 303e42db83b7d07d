"""Seeded random requests, valid and malformed, in the text, meta and binary protocols.

Requests on which slabcached and Debian's memcached may disagree are not made; differences.py has
those.
"""

import base64
import re
import struct

HEADER = struct.Struct(">BBHBBHIIQ")
WRONG_CAS = 1 << 60
LONG_KEY = b"k" * 251
# Each is far from the others, so that a second more or less changes no outcome.
TTLS = [0, 0, 1000, 3000, 5000]
RECACHE_TTLS = [2000, 4000]


def packet(opcode, key=b"", extras=b"", value=b"", cas=0, opaque=0):
    body = extras + key + value
    return HEADER.pack(0x80, opcode, len(key), len(extras), 0, 0, len(body), opaque, cas) + body


def read_packet(connection):
    """The header's fields, and the body."""
    fields = HEADER.unpack(connection.read(HEADER.size))
    return fields, connection.read(fields[6])


class Streams:
    """Each method makes one request. `cas` gives the CAS value that a key had at some time.

    Arithmetic goes to the last key alone, whose marks are not used and whose number keeps its
    length: whether memcached pads a shorter one depends on the replies that it has yet to send.
    """

    def __init__(self, rng, keys, cas):
        self.rng = rng
        self.keys = keys
        self.counter = keys[-1]
        self.cas = cas

    def pick(self, *choices):
        return self.rng.choice(choices)

    def key(self):
        return self.rng.choice(self.keys)

    def ttl(self):
        return self.rng.choice(TTLS)

    def flags(self):
        return self.pick(0, 0, 1, 2**32 - 1)

    def count(self):
        return self.pick(50000, 2**32, 2**63 + 1)

    def delta(self):
        return self.pick(0, 1, 7, 100)

    def some_cas(self, key):
        return self.pick(self.cas(key), self.cas(key), WRONG_CAS)

    def value(self, key):
        if key == self.counter:
            return self.pick(b"%d" % self.count(), b"%d" % self.count(), b"-1", b"word")
        return self.pick(b"", b"word", b"two\r\nlines", b"\x00\x80\xff", b"x" * 300, b"y" * 20000)

    def text(self):
        key = self.key()
        value = self.value(key)
        end = self.pick(b"", b"", b"", b" ", b" noreply") + self.pick(b"\r\n", b"\r\n", b"\n")
        keys = [self.key() for _ in range(self.pick(1, 1, 3, 70))]
        store = b"%b %d %d %d" % (key, self.flags(), self.pick(self.ttl(), 0, 0, -1), len(value))
        verb = self.pick(b"set", b"set", b"add", b"replace",
                         *([] if key == self.counter else [b"append", b"prepend"]))
        return self.pick(
            b"%b %b\r\n" % (self.pick(b"get", b"gets"), b" ".join(keys)),
            b"%b %d %b\r\n" % (self.pick(b"gat", b"gats"), self.ttl(), b" ".join(keys[:5])),
            b"%b %b%b%b\r\n" % (verb, store, end, value),
            b"%b %b%b%b\r\n" % (verb, store, end, value),
            b"cas %b %d%b%b\r\n" % (store, self.some_cas(key), end, value),
            b"%b %b %d%b" % (self.pick(b"incr", b"decr"), self.counter, self.delta(), end),
            b"touch %b %d%b" % (key, self.ttl(), end),
            self.pick(b"delete %b%b" % (key, end), b"delete %b 0%b" % (key, end),
                      b"verbosity 0" + end, b"version\r\n", b"flush_all" + end))

    def bad_text(self):
        key = self.key()
        junk = self.pick(b"x", b"1x", b"0x10", b"1.5", b"--1", b"9" * 30)
        quiet = self.pick(b"", b" noreply")
        return self.pick(
            b"bogus " + key, b"GET " + key, b"stats bogus", b"slabs bogus", b"lru bogus 1",
            b"append %b 0 0 %b\r\nword" % (key, self.pick(junk, b"-1")),
            b"set %b 0 0 2%b\r\ntoo-long" % (key, quiet),
            b"incr %b %b%b" % (key, self.pick(junk, b"-1"), quiet),
            b"touch %b %b%b" % (key, junk, quiet), b"gat %b %b" % (junk, key),
            b"delete " + LONG_KEY + quiet, b"decr %b 1" % LONG_KEY, b"incr %b 1 2 3" % key,
            b"flush_all " + junk + quiet, b"verbosity " + junk) + b"\r\n"

    def meta(self):
        key = self.pick(self.key(), self.key(), self.counter)
        value = self.value(key)
        ttl, cas = b"T%d" % self.ttl(), b"C%d" % self.some_cas(key)
        vivify = b"N%d" % self.ttl()
        verb, flags = self.pick(
            (b"mg", b"c f h l q s t u v v".split() + [
                ttl, vivify, b"R%d" % self.rng.choice(RECACHE_TTLS)]),
            (b"ms", [b"c", b"q", b"I", ttl, cas, b"F%d" % self.flags(),
                     b"M" + self.pick(b"E", b"A", b"P", b"R", b"S")]),
            (b"md", [b"q", b"I", b"I", ttl, cas]),
            (b"mg", [b"v", b"f", b"t", b"c"]))
        if key == self.counter:
            flags = [flag for flag in flags if not re.match(rb"I|R|N|h|MA|MP", flag)]
            verb, flags = self.pick((verb, flags), (b"ma", [
                b"c", b"v", cas, *self.pick([b"q", b"t"], [vivify]),
                b"J%d" % self.count(), b"D%d" % self.delta(),
                b"M" + self.pick(b"I", b"+", b"D", b"-")]))
        flags += [b"k", b"O%d" % self.count(), b"Pproxy"]
        flags = self.rng.sample(flags, self.rng.randrange(7))
        if self.rng.random() < 0.1:
            flags.append(self.pick(b"Z", b"Tx", b"Cx", b"Fx", b"Dx"))
        elif self.rng.random() < 0.03 and verb in (b"ms", b"md"):
            flags = [b"O" + b"o" * 40]
        elif self.rng.random() < 0.1 and verb != b"ma":
            key = base64.b64encode(key + b" \r\n")
            flags = [flag for flag in flags if flag not in (vivify, cas)] + [b"b"]
        if verb == b"ms":
            return b" ".join([verb, key, b"%d" % len(value), *flags]) + b"\r\n%b\r\n" % value
        return b" ".join([verb, key, *flags]) + b"\r\n"

    def binary(self):
        key, opaque = self.key(), self.rng.randrange(1, 2**32)
        cas = self.pick(0, 0, self.some_cas(key))
        other = self.rng.choice(self.keys[:-1])
        ttl = struct.pack(">I", self.ttl())
        count = struct.pack(">QQI", self.delta(), self.count(), self.pick(0, 1000, 2**32 - 1))
        opcodes, parts = self.pick(
            ([0x00, 0x09, 0x0c, 0x0d], (key,)),
            ([0x1c, 0x1d, 0x1e, 0x23, 0x24], (key, ttl)),
            ([0x01, 0x02, 0x03, 0x11, 0x12, 0x13],
             (key, struct.pack(">I", self.flags()) + ttl, self.value(key), cas)),
            ([0x0e, 0x0f, 0x19, 0x1a],
             (other, b"", self.value(other), self.pick(0, self.some_cas(other)))),
            ([0x05, 0x06, 0x15, 0x16],
             (self.counter, count, b"", self.pick(0, self.some_cas(self.counter)))),
            self.pick(([0x04, 0x14], (key, b"", b"", cas)), ([0x04, 0x14], (key,)),
                      ([0x0a, 0x0b, 0x08, 0x18, 0x20, 0x50], ()), ([0x10], (b"bogus",))))
        return packet(self.rng.choice(opcodes), *parts, opaque=opaque)

    def last_binary(self):
        """A request after which the server closes."""
        return self.pick(
            packet(0x07), packet(0x17), packet(0x00), packet(0x00, LONG_KEY), packet(0x01, b"k"),
            packet(0x0a, b"k"), packet(0x05, b"k", bytes(8)), b"\x81" + packet(0x0a)[1:],
            HEADER.pack(0x80, 0x01, 5, 8, 0, 0, 3, 0, 0) + bytes(13))
