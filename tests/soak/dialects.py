"""The same requests in the text, meta and binary protocols.

A dialect's encode() gives a request's bytes, so that many can be sent at once, and reply() reads
the answer. That is {key: Hit} for "get" and "gat", the new number for "incr", and otherwise whether
the request took effect. A reply that is not well formed, or not a possible one, is a Violation.
"""

import collections
import struct

from history import Violation

STORES = ("set", "add", "replace", "append", "cas")
# The smallest expiry time that is absolute, and so long past.
_PAST = 30 * 24 * 3600 + 1

# `kind` is one of STORES, or get, gat, delete, expire or incr. `number` is a CAS token or a delta.
Request = collections.namedtuple("Request", "kind keys value flags number", defaults=[b"", 0, 0])
Hit = collections.namedtuple("Hit", "value flags token")


class OutOfMemory(Exception):
    """A store was refused for want of room. The connection is still in step."""


class _Dialect:
    def __init__(self, connection):
        self.connection = connection

    def ask(self, request):
        self.connection.send(self.encode(request))
        return self.reply(request)

    def reply(self, request):
        if request.kind not in ("get", "gat"):
            return self._outcome(request)
        hits, awaited = {}, iter(request.keys)
        for key, hit in self._hits():
            if key not in awaited:
                raise Violation(f"{key} is out of place in the reply to {request}")
            hits[key] = hit
        return hits

    def _read(self, size):
        data = self.connection.read(size)
        if len(data) < size:
            raise ConnectionError("closed by the server")
        return data


class Text(_Dialect):
    _OUTCOMES = {
        "set": {b"STORED": True},
        **dict.fromkeys(["add", "replace", "append"], {b"STORED": True, b"NOT_STORED": False}),
        "cas": {b"STORED": True, b"EXISTS": False},
        "delete": {b"DELETED": True, b"NOT_FOUND": False},
        "expire": {b"TOUCHED": True, b"NOT_FOUND": False},
    }

    def log_in(self, name, password, prefix):
        """Returns whether it was accepted."""
        self.connection.send(Text.encode(self, Request("set", [prefix], name + b" " + password)))
        return self._line() == b"STORED"

    def encode(self, request):
        kind, keys = request.kind, b" ".join(request.keys)
        if kind in STORES:
            token = b" %d" % request.number if kind == "cas" else b""
            return b"%b %b %d 0 %d%b\r\n%b\r\n" % (
                kind.encode(), keys, request.flags, len(request.value), token, request.value)
        return {"get": b"gets %b\r\n", "gat": b"gats 0 %b\r\n", "delete": b"delete %b\r\n",
                "expire": b"touch %%b %d\r\n" % _PAST,
                "incr": b"incr %%b %d\r\n" % request.number}[kind] % keys

    def _line(self):
        line = self.connection.line()
        if not line.endswith(b"\n"):
            raise ConnectionError("closed by the server")
        return line.removesuffix(b"\r\n")

    def _value(self, size):
        value = self._read(int(size))
        if self._read(2) != b"\r\n":
            raise Violation(f"a value is not of its stated {int(size)} bytes: {value[:60]}")
        return value

    def _hits(self):
        while (line := self._line()) != b"END":
            if not line.startswith(b"VALUE "):
                raise Violation(f"unexpected reply to a get: {line[:200]}")
            _, key, flags, size, token = line.split()
            yield key, Hit(self._value(size), int(flags), int(token))

    def _outcome(self, request):
        line = self._line()
        if request.kind == "incr" and (number := self._number(line)).isdigit():
            return int(number)
        if line.startswith(b"SERVER_ERROR out of memory") and request.kind in STORES:
            raise OutOfMemory
        if line not in self._OUTCOMES.get(request.kind, ()):
            raise Violation(f"unexpected reply to {request.kind} {request.keys}: {line[:200]}")
        return self._OUTCOMES[request.kind][line]

    def _number(self, line):
        return line


class Meta(Text):
    _MODES = {"set": b"S", "add": b"E", "replace": b"R", "append": b"A", "cas": b"S"}
    _OUTCOMES = {
        "set": {b"HD": True},
        **dict.fromkeys(["add", "replace", "append"], {b"HD": True, b"NS": False}),
        "cas": {b"HD": True, b"EX": False},
        "delete": {b"HD": True, b"NF": False},
        "expire": {b"HD": True, b"EN": False},
    }

    def encode(self, request):
        kind, key = request.kind, request.keys[0]
        if kind in STORES:
            token = b" C%d" % request.number if kind == "cas" else b""
            return b"ms %b %d F%d M%b%b\r\n%b\r\n" % (
                key, len(request.value), request.flags, self._MODES[kind], token, request.value)
        if kind in ("get", "gat"):
            line = b"mg %b v k f c q T0\r\n" if kind == "gat" else b"mg %b v k f c q\r\n"
            return b"".join(line % each for each in request.keys) + b"mn\r\n"
        return {"delete": b"md %b\r\n", "expire": b"mg %%b T%d\r\n" % _PAST,
                "incr": b"ma %%b v D%d\r\n" % request.number}[kind] % key

    def _hits(self):
        while (line := self._line()) != b"MN":
            if not line.startswith(b"VA "):
                raise Violation(f"unexpected reply to mg: {line[:200]}")
            _, size, key, flags, token = line.split()
            yield key[1:], Hit(self._value(size), int(flags[1:]), int(token[1:]))

    def _number(self, line):
        return self._value(line[3:]) if line.startswith(b"VA ") else b""


class Binary(_Dialect):
    _HEADER = struct.Struct(">BBHBxHI4xQ")
    _OPCODES = {"set": 0x01, "cas": 0x01, "add": 0x02, "replace": 0x03, "delete": 0x04,
                "incr": 0x05, "noop": 0x0a, "get": 0x0d, "append": 0x0e, "expire": 0x1c,
                "login": 0x21, "gat": 0x24}
    # The status that says that a request's condition did not hold.
    _DECLINED = {"add": 2, "cas": 2, "replace": 1, "delete": 1, "expire": 1, "append": 5}
    _OUT_OF_MEMORY = 0x82

    def log_in(self, name, password, _prefix):
        self.connection.send(self._packet("login", b"PLAIN", value=b"\0%b\0%b" % (name, password)))
        return self._receive()[1] == 0

    def encode(self, request):
        kind = request.kind
        extras = {
            **dict.fromkeys(["set", "add", "replace", "cas"], struct.pack(">II", request.flags, 0)),
            "gat": bytes(4), "expire": struct.pack(">I", _PAST),
            "incr": struct.pack(">QQI", request.number, 0, 0xffffffff),
        }.get(kind, b"")
        token = request.number if kind == "cas" else 0
        packets = [self._packet(kind, key, extras, request.value, token) for key in request.keys]
        return b"".join(packets) + (self._packet("noop") if kind in ("get", "gat") else b"")

    def _packet(self, kind, key=b"", extras=b"", value=b"", token=0):
        body = extras + key + value
        return self._HEADER.pack(0x80, self._OPCODES[kind], len(key), len(extras), 0, len(body),
                                 token) + body

    def _receive(self):
        header = self._read(self._HEADER.size)
        magic, opcode, key_size, extras_size, status, size, token = self._HEADER.unpack(header)
        if magic != 0x81:
            raise Violation(f"not a binary reply: {header}")
        body, value_at = self._read(size), extras_size + key_size
        flags = int.from_bytes(body[:extras_size], "big")
        return opcode, status, body[extras_size:value_at], Hit(body[value_at:], flags, token)

    def _hits(self):
        while True:
            opcode, status, key, hit = self._receive()
            if status != 0:
                raise Violation(f"unexpected status {status} of a get: {hit.value[:200]}")
            if opcode == self._OPCODES["noop"]:
                return
            yield key, hit

    def _outcome(self, request):
        opcode, status, _, hit = self._receive()
        if status == self._OUT_OF_MEMORY and request.kind in STORES:
            raise OutOfMemory
        possible = (0, self._DECLINED.get(request.kind))
        if opcode != self._OPCODES[request.kind] or status not in possible:
            raise Violation(f"unexpected reply to {request.kind} {request.keys}: opcode {opcode}, "
                            f"status {status}, {hit.value[:200]}")
        return int.from_bytes(hit.value, "big") if request.kind == "incr" else status == 0


ALL = (Text, Meta, Binary)
