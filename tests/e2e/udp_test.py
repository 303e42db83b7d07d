"""memcached's protocol over UDP."""

import os
import re
import socket
import struct
import time

import harness

TENANTS = """
[tenants.open]
prefix = "open:"
[tenants.slow]
prefix = "slow:"
max_requests_per_second = 20
[tenants.locked]
prefix = "locked:"
password = "secret"
"""


class Udp(harness.TestCase):
    def serve(self, *flags, config=TENANTS):
        """Starts a server, and makes `self.socket` a client of its first UDP port."""
        self.server = self.slabcached("-v", *flags, config=config)
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.addCleanup(self.socket.close)
        self.socket.settimeout(harness.TIMEOUT)
        self.socket.connect(
            (harness.HOST, int(re.search(r"is on udp:127.0.0.1:(\d+)", self.server.log())[1])))
        return self.server.connect()

    def send(self, request, number=7, total=1):
        self.socket.send(struct.pack(">4H", number, 0, total, 0) + request)

    def receive(self):
        """The next message's id and contents."""
        parts = []
        while True:
            datagram = self.socket.recv(65536)
            self.assertLessEqual(len(datagram), 1400)
            number, sequence, total, reserved = struct.unpack_from(">4H", datagram)
            self.assertEqual([sequence, reserved], [len(parts), 0])
            parts.append(datagram[8:])
            if len(parts) == total:
                return number, b"".join(parts)

    def ask(self, request):
        self.send(request, 0xabcd)
        number, reply = self.receive()
        self.assertEqual(number, 0xabcd)
        return reply

    def test_is_off_by_default(self):
        server = self.slabcached()
        self.assertEqual(server.connect().stats("settings")["udpport"], "0")
        self.assertNotIn("udp:", str(server.connect().stats("conns")))

    def test_serves_every_protocol_and_counts_no_connection(self):
        tcp = self.serve("-U", -1)
        value = os.urandom(50_000)
        self.assertEqual(self.ask(b"set k 3 0 50000\r\n%b\r\n" % value), b"STORED\r\n")
        self.assertEqual(tcp.get("k"), value)
        self.assertEqual(self.ask(b"get k\r\n"), b"VALUE k 3 50000\r\n%b\r\nEND\r\n" % value)
        self.assertEqual(self.ask(b"mg k s\r\nmn\r\n"), b"HD s50000\r\nMN\r\n")
        self.assertEqual(self.ask(harness.binary_request(0x0b))[24:], b"1.6.45")
        self.assertEqual(tcp.stats()["total_connections"], "1")

    def test_bad_datagrams_are_dropped_and_leave_nothing_behind(self):
        self.serve("-U", -1)
        for datagram in [b"", b"\0\1\0", bytes(8)]:
            self.socket.send(datagram)
        self.send(b"version\r\n", total=2)
        for request in [b"", b"get k", b"set k 0 0 9\r\nhalf", b"quit\r\n",
                        b"set quiet 0 0 1 noreply\r\nq\r\n"]:
            self.send(request)
        self.assertEqual(self.ask(b"get k quiet\r\n"), b"VALUE quiet 0 1\r\nq\r\nEND\r\n")

    def test_a_reply_is_bounded(self):
        self.serve("-U", -1).set("k", b"v" * 900_000)
        self.assertEqual(self.ask(b"get k k k\r\n"), b"SERVER_ERROR reply too large for UDP\r\n")

    def test_reaches_only_tenants_without_a_login(self):
        tcp = self.serve("-U", -1)
        tcp.set("open:k", "v")
        self.assertEqual(self.ask(b"get open:k\r\n"), b"VALUE open:k 0 1\r\nv\r\nEND\r\n")
        self.assertEqual(
            self.ask(b"set auth 0 0 13\r\nlocked secret\r\nget locked:k\r\nget auth\r\n"),
            b"CLIENT_ERROR authentication failure\r\nCLIENT_ERROR unauthenticated\r\nEND\r\n")
        sasl = harness.binary_request(0x21, b"PLAIN", b"\0locked\0secret")
        self.assertEqual(self.ask(sasl)[6:8], b"\0\x20")

    def test_obeys_a_rate_without_holding_up_a_neighbour(self):
        self.serve("-U", -1)
        start = time.monotonic()
        for number in range(100):
            self.send(b"get slow:k\r\n", number)
        self.send(b"get open:k\r\n", 1000)
        answered = [self.receive()[0] for _ in range(14)]
        # A burst of three, and then one in 50 ms.
        self.assertGreater(time.monotonic() - start, 0.45)
        self.assertIn(1000, answered)
        self.server.wait_for_log("slow: dropped 1 request by UDP")

    def test_waiting_requests_take_neither_places_nor_buffers_from_a_neighbour(self):
        tcp = self.serve("-U", -1, config=TENANTS.replace("= 20", "= 500"))
        value = b"v" * 60_000
        tcp.set("open:k", value)
        self.socket.settimeout(10)
        for _ in range(6):
            for _ in range(50):
                self.send(b"mg slow:k q\r\nmg open:miss q\r\n" * 10)
            self.assertEqual(self.ask(b"mn\r\n"), b"MN\r\n")
        self.server.wait_for_log("slow: dropped")
        self.assertEqual(tcp.stats()["read_buf_bytes"], "0")
        self.assertEqual(self.ask(b"mg open:k v\r\n"), b"VA 60000\r\n%b\r\n" % value)

    def test_a_tenants_own_port_follows_reloads(self):
        config = '[tenants.a]\nlisten = "udp:127.0.0.1:-1"\n'
        tcp = self.serve(config=config)
        self.assertEqual(self.ask(b"set k 0 0 1\r\na\r\n"), b"STORED\r\n")
        self.assertIsNone(tcp.get("k"))
        self.assertEqual(re.findall(rb"(tcp|udp)port (\d+)", self.ask(b"stats settings\r\n")),
                         [(b"tcp", b"0"), (b"udp", b"%d" % self.socket.getpeername()[1])])
        self.write("slabcached.toml", config + 'password = "secret"\n')
        self.assertIn("serves nothing", self.server.reload())
        self.assertEqual(self.ask(b"get k\r\n"), b"CLIENT_ERROR unauthenticated\r\n")
        self.write("slabcached.toml", "[tenants.a]\n")
        self.server.reload()
        self.assertNotIn("udp:", str(tcp.stats("conns")))

        def closed():
            try:
                self.send(b"")
                self.send(b"")
            except ConnectionRefusedError:
                return True
            return False
        harness.wait_until(closed, "the port to close")
