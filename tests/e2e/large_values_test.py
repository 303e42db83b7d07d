"""Values that are read from the socket straight into their items."""

import os
import signal
import struct

import harness


class LargeValues(harness.TestCase):
    def test_a_value_that_has_all_arrived_is_stored_as_any_other(self):
        server = self.slabcached("-I", "512k")
        text, binary = server.connect(), server.connect()
        for size in (30_000, 70_000, 400_000) * 2:
            value = os.urandom(size)
            # Meanwhile the small ones gather in the kernel, behind a head that has been read.
            for request, reply in (
                    (b"set k 5 0 %d\r\n%b\r\n" % (size, value), b"STORED\r\n"),
                    (b"ms m %d s\r\n%b\r\n" % (size, value), b"HD s%d\r\n" % size),
                    (b"set k 0 0 %d\r\n%bxx" % (size, value[::-1]),
                     b"CLIENT_ERROR bad data chunk\r\n"),
                    (b"add k 0 0 %d\r\n%b\r\n" % (size, value[::-1]), b"NOT_STORED\r\n")):
                text.send(request[:100])
                self.assertEqual(binary.ask_binary(10), 0)
                if size < 100_000:
                    server.signal(signal.SIGSTOP)
                text.send(request[100:] + b"mn\r\n")
                server.signal(signal.SIGCONT)
                self.assertEqual(text.read_until(b"MN\r\n"), reply + b"MN\r\n")
            binary.send(struct.pack(">BBHB3xI12x8x", 0x80, 1, 1, 8, 9 + size) + b"b" + value)
            self.assertEqual(binary.read(24)[6:8], b"\0\0")
            self.assertEqual([text.get(key) == value for key in "kmb"], [True] * 3)
        self.assertIn(b"too large", text.set("k", os.urandom(600_000)))
        self.assertIsNone(text.get("k"))

    def test_a_sender_that_stalls_holds_no_memory_of_the_cache(self):
        server = self.slabcached()
        stalled, other = server.connect(), server.connect()
        stalled.send(b"set k 0 0 200000\r\n" + b"v" * 150_000)
        harness.wait_until(lambda: int(other.stats()["read_buf_bytes"]) >= 150_000, "its bytes")
        self.assertEqual(other.stats("slabs")["total_malloced"], "0")
