"""Clients that ask too much, or stop halfway, neither swell the server nor harm the others.

A sanitizer's own memory hides the server's, so under one only the behaviour is checked.
"""

import concurrent.futures
import contextlib
import random
import resource
import socket
import struct

import harness

MIB = 1 << 20
STORED = b"STORED\r\n"


def send_half_a_value(connection):
    """Or as much of it as the kernel takes at once."""
    connection.socket.setblocking(False)
    connection.socket.send(b"set half 0 0 400000\r\n" + bytes(200_000))


def await_first_byte(connections):
    """Waits until the server has begun to answer each, or has closed it. Reads nothing."""
    for connection in connections:
        with contextlib.suppress(ConnectionResetError):
            connection.socket.recv(1, socket.MSG_PEEK)


class OverloadTest(harness.TestCase):
    def assert_memory(self, size, most):
        print(f"{size:,} bytes, of at most {most:,}")
        if not harness.sanitized():
            self.assertLess(size, most)

    def two_tenants(self, *flags, **options):
        """The server, and a connection to `calm`. The shared listener is for its neighbour."""
        port = harness.free_port()
        server = self.slabcached(*flags, **options, config=f"""
            [tenants.calm]
            listen = "{harness.HOST}:{port}"
            reserve = "16MiB"
        """)
        return server, server.connect(port)

    def test_large_values_enter_a_cache_full_of_small_items(self):
        server = self.slabcached("-m", 64)
        filler = server.connect()
        filler.fill(250_000, 250)
        self.assertGreater(int(filler.stats()["evictions"]), 0)

        def store(client):
            draw, connection = random.Random(client), server.connect()
            data = draw.randbytes(1_000_000)
            for number in range(100):
                key, value = f"large{client}.{number}", data[:draw.randint(300_000, len(data))]
                self.assertEqual(connection.set(key, value), STORED)
                # The other seven may have pushed it out already.
                if (found := connection.get(key)) is not None:
                    self.assertTrue(found == value, key)
                    kept.append(key)
        kept = []
        with concurrent.futures.ThreadPoolExecutor(8) as pool:
            list(pool.map(store, range(8)))
        print(f"{len(kept)} of 800 read back")
        self.assertGreater(len(kept), 400)

    def test_200_clients_ask_for_400_mb_each_and_never_read(self):
        server, calm = self.two_tenants("-m", 128)
        neighbour = server.connect()
        neighbour.fill(140, 1_000_000)
        keys = [b"k%d" % number for number in range(140) if neighbour.get(f"k{number}")]
        hoarders = [server.connect() for _ in range(200)]
        for number, hoarder in enumerate(hoarders):
            wanted = random.Random(number).choices(keys, k=400)
            hoarder.send(b"get %b\r\n" % b" ".join(wanted) if number % 2 else
                         b"".join(b"get %b\r\n" % key for key in wanted))
        await_first_byte(hoarders)
        self.fill_reserve(calm)
        self.assert_serves_a_reserve(calm)
        self.assert_memory(server.resident_bytes("VmHWM"), 220 * MIB)
        for hoarder in hoarders:
            hoarder.close()
        harness.wait_until(lambda: neighbour.stats()["curr_connections"] == "1", "the closes")
        self.assertEqual(neighbour.set("after", bytes(1_000_000)), STORED)

    def pin_every_page(self, server):
        """Returns clients of the shared listener, each stuck in the middle of a large value."""
        neighbour = server.connect()
        neighbour.fill(70, 1_000_000)
        hoarders = [server.connect() for _ in range(70)]
        for number, hoarder in enumerate(hoarders):
            hoarder.send(b"get k%d\r\n" % number * 40)
        await_first_byte(hoarders)
        sent = []

        def stuck():
            sent.append(neighbour.stats()["get_hits"])
            return len(sent) > 5 and sent[-5] == sent[-1]
        harness.wait_until(stuck, "full sockets")
        return hoarders

    def test_stalled_readers_keep_no_page_from_a_reserve(self):
        # With the small budget there is no room to copy their values out.
        for budget in 64, 1:
            with self.subTest(budget=budget):
                server, calm = self.two_tenants("-m", 64, "-o", f"read_buf_mem_limit={budget}")
                self.pin_every_page(server)
                self.fill_reserve(calm)
                self.assert_serves_a_reserve(calm)
                self.assertEqual(calm.stats()["evictions"], "0")

    def test_stalled_readers_hold_up_no_write_of_their_own_tenant_and_lose_no_byte(self):
        server = self.slabcached("-m", 16)
        hoarders = self.pin_every_page(server)
        self.assertEqual(server.connect().set("new", bytes(1_000_000)), STORED)
        whole = b"VALUE k69 0 1000000\r\n" + b"v" * 1_000_000 + b"\r\nEND\r\n"
        replies = [hoarders[-1].read_until(b"END\r\n") for _ in range(40)]
        self.assertTrue(replies[0] == whole and set(replies) <= {whole, b"END\r\n"})

    def test_half_sent_values_break_no_reserve_and_are_never_stored(self):
        server, calm = self.two_tenants("-m", 32, "-o", "read_buf_mem_limit=8")
        neighbour = server.connect()
        neighbour.fill(40_000, 1000)
        neighbour.set("half", "whole")
        before = server.resident_bytes()
        stallers = [server.connect() for _ in range(200)]
        for staller in stallers:
            send_half_a_value(staller)
        self.fill_reserve(calm)
        self.assert_serves_a_reserve(calm)
        self.assert_memory(server.resident_bytes("VmHWM") - before, 24 * MIB)
        for staller in stallers:
            staller.socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            staller.close()
        harness.wait_until(lambda: neighbour.stats()["curr_connections"] == "1", "the resets")
        self.assertIn(neighbour.get("half"), (b"whole", None))

    def test_a_spent_budget_holds_back_new_clients_of_the_shared_listener(self):
        server = self.slabcached("-t", 1, "-o", "read_buf_mem_limit=2")
        observer, peak = server.connect(), 0
        for _ in range(60):
            staller = server.connect()
            self.assertIsNone(staller.get("half"))
            send_half_a_value(staller)
            peak = max(peak, int(observer.stats()["read_buf_bytes"]))
        # The tenant's half of the budget, a value that crosses it, one overdraft, and 8 KiB each.
        self.assertLess(peak, MIB + 2 * 512 * 1024 + 60 * 8192)
        self.assertGreater(peak, 0)

    def test_clients_that_give_up_on_a_rate_limit_leave_room_for_other_tenants(self):
        port = harness.free_port()
        server = self.slabcached("-c", 100, config=f"""
            [tenants.slow]
            listen = "{harness.HOST}:{port}"
            max_requests_per_second = 1
        """)
        other, patient = server.connect(), server.connect(port)
        self.assertEqual([patient.get("k"), patient.get("k")], [None, None])
        for _ in range(300):
            with server.connect(port) as impatient:
                impatient.send(b"get k\r\n")
            self.assertIsNone(other.get("k"))
        self.assertEqual(other.stats()["rejected_connections"], "0")
        self.assertEqual(server.connect().set("k", "v"), STORED)
        server.wait_for_log("slow: dropped 1 request")

    def fill_reserve(self, calm):
        calm.fill(1000, 8000)
        self.assertEqual(calm.set("large", bytes(900_000)), STORED)

    def assert_serves_a_reserve(self, calm):
        calm.fill(100, 8000)
        self.assertEqual(sum(calm.get(f"k{n}") == b"v" * 8000 for n in range(1000)), 1000)
        self.assertTrue(calm.get("large") == bytes(900_000))

    def test_10000_idle_connections_cost_under_2_kb_each(self):
        count, (_, most) = 10_000, resource.getrlimit(resource.RLIMIT_NOFILE)
        if most < count + 1000:
            self.skipTest(f"this machine allows only {most} descriptors")
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        # A Unix socket, so as not to use up the ports that other tests need.
        path = self.path("idle.sock")
        server = self.slabcached("-c", count + 500, "-s", path, port=None)

        def open_and_use(number):
            for _ in range(number // 100):
                batch = [server.connect(path) for _ in range(100)]
                for connection in batch:
                    connection.send(b"get k\r\n")
                self.assertEqual({connection.line() for connection in batch}, {b"END\r\n"})
        # The first ones pay for the workers' shared buffers.
        open_and_use(400)
        before = server.resident_bytes()
        open_and_use(count)
        self.assert_memory((server.resident_bytes() - before) // count, 2000)

    def test_an_endless_line_or_a_huge_value_costs_no_memory(self):
        server = self.slabcached()
        endless, huge = server.connect(), server.connect()
        self.assertEqual(huge.set("k", "old"), STORED)
        before = server.resident_bytes()
        self.assertEqual(endless.ask(b"set " + b"k" * 50_000), b"CLIENT_ERROR line too long\r\n")
        self.assertTrue(endless.closed())
        huge.send(b"set k 0 0 %d\r\n" % (200 * MIB))
        for _ in range(200):
            huge.send(bytes(MIB))
        self.assertEqual(huge.ask(b"\r\n"), b"SERVER_ERROR object too large for cache\r\n")
        self.assertIsNone(huge.get("k"))
        self.assert_memory(server.resident_bytes("VmHWM") - before, 16 * MIB)
