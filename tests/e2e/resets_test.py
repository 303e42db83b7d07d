"""Clients that reset in mid-request or in mid-reply change no value and leave nothing behind."""

import os
import socket
import struct

import harness
from streams import packet, read_packet

STORED = b"STORED\r\n"
GET, SET, APPEND, NOOP = 0x00, 0x01, 0x0e, 0x0a


def reset(connection):
    connection.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()


class ResetTest(harness.TestCase):
    def setUp(self):
        self.server = self.slabcached()
        self.observer = self.server.connect()

    def await_closes(self):
        def idle():
            stats = self.observer.stats()
            return stats["curr_connections"] == "1" and stats["read_buf_bytes"] == "0"
        harness.wait_until(idle, "the connections and their buffers to go")

    def reset_within(self, request):
        """Sends each of several beginnings of the request on a connection of its own."""
        binary = request.startswith(b"\x80")
        for cut in {*range(1, min(len(request), 40)), len(request) // 2, len(request) - 1}:
            connection = self.server.connect()
            # The reply shows that the server has accepted it and begun to read.
            connection.send((packet(NOOP) if binary else b"mn\r\n") + request[:cut])
            self.assertTrue(read_packet(connection) if binary else connection.line())
            reset(connection)

    def test_a_request_that_is_cut_short_changes_nothing(self):
        self.observer.set("key", "old")
        for value in (b"new", b"n" * 20_000):
            self.reset_within(b"set key 0 0 %d\r\n%b\r\n" % (len(value), value))
            self.reset_within(b"ms key %d MA\r\n%b\r\n" % (len(value), value))
            self.reset_within(packet(SET, b"key", bytes(8), value))
        for request in (b"delete key\r\n", b"md key\r\n", packet(APPEND, b"key", value=b"new")):
            self.reset_within(request)
        self.await_closes()
        self.assertEqual(self.observer.get("key"), b"old")

    def test_a_reply_that_is_cut_short_lets_go_of_its_item(self):
        for request in (b"get key\r\n", b"mg key v\r\n", packet(GET, b"key")):
            old, new = os.urandom(400_000), os.urandom(400_000)
            self.observer.set("key", old)
            leaver, stayer = self.server.connect(), self.server.connect()
            leaver.send(request * 100)
            stayer.send(b"mg key v\r\n")
            self.assertTrue(leaver.read(1))
            self.assertEqual(stayer.line(), b"VA 400000\r\n")
            self.assertEqual(self.observer.set("key", new), STORED)
            reset(leaver)
            self.assertTrue(stayer.read(len(old)) == old)
            self.assertTrue(self.observer.get("key") == new)
            reset(stayer)
        self.assertEqual(self.observer.ask(b"delete key\r\n"), b"DELETED\r\n")
        self.await_closes()

        def chunks_in_use():
            slabs = self.observer.stats("slabs")
            return sum(int(count) for name, count in slabs.items() if name.endswith("used_chunks"))
        harness.wait_until(lambda: chunks_in_use() == 0, "the last pin to go")
