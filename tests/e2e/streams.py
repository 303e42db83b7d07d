"""Seeded random requests, valid and malformed, in the text, meta and binary protocols.

Requests on which slabcached and Debian's memcached may disagree are not made; differences.py has
those.
"""

import base64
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
    """Each method makes one request. `cas` gives the CAS value that a key had at some time."""

    def __init__(self, rng, keys, cas):
        self.rng = rng
        self.keys = keys
        self.cas = cas

    def pick(self, *choices):
        return self.rng.choice(choices)

    def key(self):
        return self.rng.choice(self.keys)

    def ttl(self):
        return self.rng.choice(TTLS)

    def flags(self):
        return self.pick(0, 0, 1, 2**32 - 1)

    def number(self):
        return self.pick(0, 1, 7, 99, 100, 2**32, 2**64 - 1)

    def some_cas(self, key):
        return self.pick(self.cas(key), self.cas(key), WRONG_CAS)

    def value(self):
        if self.rng.random() < 0.4:
            return b"%d" % self.number()
        return self.pick(b"", b"word", b"two\r\nlines", b"\x00\x80\xff", b"x" * 300, b"y" * 20000)

    def text(self):
        key, value = self.key(), self.value()
        end = self.pick(b"", b"", b"", b" ", b" noreply") + self.pick(b"\r\n", b"\r\n", b"\n")
        keys = b" ".join(self.key() for _ in range(self.pick(1, 1, 3, 70)))
        store = b"%b %d %d %d" % (key, self.flags(), self.pick(self.ttl(), 0, 0, -1), len(value))
        verb = self.pick(b"set", b"set", b"add", b"replace", b"append", b"prepend")
        return self.pick(
            b"%b %b\r\n" % (self.pick(b"get", b"gets"), keys),
            b"%b %d %b\r\n" % (self.pick(b"gat", b"gats"), self.ttl(), keys),
            b"%b %b%b%b\r\n" % (verb, store, end, value),
            b"%b %b%b%b\r\n" % (verb, store, end, value),
            b"cas %b %d%b%b\r\n" % (store, self.some_cas(key), end, value),
            b"%b %b %d%b" % (self.pick(b"incr", b"decr"), key, self.number(), end),
            b"touch %b %d%b" % (key, self.ttl(), end),
            self.pick(b"delete %b%b" % (key, end), b"delete %b 0%b" % (key, end),
                      b"verbosity 0" + end, b"version\r\n", b"flush_all" + end),
            self.bad_text())

    def bad_text(self):
        key = self.key()
        junk = self.pick(b"x", b"1x", b"0x10", b"1.5", b"--1", b"9" * 30)
        quiet = self.pick(b"", b" noreply")
        return self.pick(
            b"bogus " + key, b"GET " + key, b"stats bogus", b"slabs bogus", b"lru bogus 1",
            b"set %b %b 0 4%b\r\nword" % (key, junk, quiet),
            b"add %b 0 %b 4%b\r\nword" % (key, junk, quiet),
            b"append %b 0 0 %b%b\r\nword" % (key, self.pick(junk, b"-1"), quiet),
            b"cas %b 0 0 4 %b%b\r\nword" % (key, junk, quiet),
            b"set %b 0 0 4%b\r\nword" % (LONG_KEY, quiet),
            b"set %b 0 0 2%b\r\ntoo-long" % (key, quiet),
            b"incr %b %b%b" % (key, self.pick(junk, b"-1"), quiet),
            b"touch %b %b%b" % (key, junk, quiet), b"gat %b %b" % (junk, key),
            b"delete " + LONG_KEY + quiet, b"decr %b 1" % LONG_KEY, b"incr %b 1 2 3" % key,
            b"flush_all " + junk + quiet, b"verbosity " + junk) + b"\r\n"

    def meta(self):
        key, value = self.key(), self.value()
        ttl, cas = b"T%d" % self.ttl(), b"C%d" % self.some_cas(key)
        vivify = b"N%d" % self.ttl()
        verb, flags = self.pick(
            (b"mg", b"c f h l q s t u v v".split() + [
                ttl, vivify, b"R%d" % self.rng.choice(RECACHE_TTLS)]),
            (b"ms", [b"c", b"q", b"I", ttl, cas, b"F%d" % self.flags(),
                     b"M" + self.pick(b"E", b"A", b"P", b"R", b"S")]),
            (b"md", [b"q", b"I", b"I", ttl, cas]),
            (b"ma", [b"c", b"v", cas, self.pick(b"q", vivify), self.pick(b"t", ttl),
                     b"J%d" % self.number(), b"D%d" % self.number(),
                     b"M" + self.pick(b"I", b"+", b"D", b"-")]))
        flags += [b"k", b"O%d" % self.number(), b"Pproxy"]
        flags = self.rng.sample(flags, self.rng.randrange(7))
        if self.rng.random() < 0.1:
            flags.append(self.pick(b"!", b"Tx", b"Cx", b"Fx", b"Dx", b"Mxx", b"O" + b"o" * 40))
        elif self.rng.random() < 0.1 and verb != b"ma":
            key, flags = base64.b64encode(key + b" \r\n"), flags + [b"b"]
        if verb == b"ms":
            return b" ".join([verb, key, b"%d" % len(value), *flags]) + b"\r\n%b\r\n" % value
        return b" ".join([verb, key, *flags]) + b"\r\n"

    def binary(self):
        key, opaque = self.key(), self.rng.randrange(1, 2**32)
        cas = self.pick(0, 0, self.some_cas(key))
        ttl = struct.pack(">I", self.ttl())
        count = struct.pack(">QQI", self.number(), self.number(), self.pick(0, 1000, 2**32 - 1))
        opcodes, parts = self.pick(
            ([0x00, 0x09, 0x0c, 0x0d], (key,)),
            ([0x1c, 0x1d, 0x1e, 0x23, 0x24], (key, ttl)),
            ([0x01, 0x02, 0x03, 0x11, 0x12, 0x13],
             (key, struct.pack(">I", self.flags()) + ttl, self.value(), cas)),
            ([0x0e, 0x0f, 0x19, 0x1a], (key, b"", self.value(), cas)),
            ([0x05, 0x06, 0x15, 0x16], (key, count, b"", cas)),
            self.pick(([0x04, 0x14], (key, b"", b"", cas)), ([0x04, 0x14], (key,)),
                      ([0x0a, 0x0b, 0x08, 0x18, 0x20, 0x50], ()), ([0x10], (b"bogus",))))
        return packet(self.rng.choice(opcodes), *parts, opaque=opaque)

    def last_binary(self):
        """A request after which the server closes."""
        return self.pick(
            packet(0x07), packet(0x17), packet(0x00), packet(0x00, LONG_KEY), packet(0x01, b"k"),
            packet(0x0a, b"k"), packet(0x05, b"k", bytes(8)), b"\x81" + packet(0x0a)[1:],
            HEADER.pack(0x80, 0x01, 5, 8, 0, 0, 3, 0, 0))
