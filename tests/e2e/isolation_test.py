"""One tenant sends every command; nothing of another tenant is seen or changed."""

import random

import harness
import streams

KEYS = [b"plain", b"victim:key", b"victim:count"]
SECRET = b"what-the-victim-stored"
OPERATOR_COMMANDS = [
    b"stats", b"stats settings", b"stats items", b"stats slabs", b"stats sizes", b"stats conns",
    b"stats detail on", b"stats detail dump", b"stats sizes_disable", b"stats reset",
    *(b"stats cachedump %d 0" % slab for slab in range(64)),
    b"lru_crawler metadump all", b"lru_crawler metadump hash", b"lru_crawler mgdump all",
    b"lru_crawler crawl all", b"lru_crawler sleep 7", b"lru_crawler tocrawl 7",
    b"lru_crawler disable", b"lru tune 5 5 0.5 0.5", b"lru mode flat", b"lru temp_ttl 7",
    b"slabs reassign 1 2", b"slabs reassign -1 0", b"slabs automove 0", b"cache_memlimit 8",
    b"verbosity 2", b"refresh_certs", b"shutdown", b"shutdown graceful", b"flush_all",
    b"flush_all 1", b"me plain", b"me victim:key", b"me victim:unlisted",
]
# These change by themselves, or with the victim's own reading of them.
MOVING = {"uptime", "time", "rusage_user", "rusage_system", "bytes_read", "bytes_written",
          "cmd_meta", "conn_yields", "read_buf_bytes", "lru_maintainer_juggles",
          "lru_crawler_starts", "lru_crawler_running", "crawler_items_checked", "moves_to_cold",
          "moves_to_warm"}


class IsolationTest(harness.TestCase):
    def setUp(self):
        self.victim_port, self.other_port = harness.free_port(), harness.free_port()
        self.server = self.slabcached("-A", config=f"""
            [tenants.victim]
            listen = ["127.0.0.1:{self.victim_port}"]
            prefix = "victim:"
            password = "right"
            reserve = "8MiB"
            [tenants.other]
            listen = ["127.0.0.1:{self.other_port}"]
            [tenants.member]
            prefix = "member:"
            password = "word"
        """)
        self.victim = self.server.connect(self.victim_port)
        self.assertEqual(self.victim.set("login", "victim right"), b"STORED\r\n")
        for key in KEYS + [b"victim:unlisted"]:
            self.victim.set(key, SECRET)

    def victims_state(self):
        stats = {name: value for name, value in self.victim.stats().items() if name not in MOVING}
        items = [self.victim.ask(b"me %b\r\n" % key).split()[4:] for key in KEYS]
        return stats, items, self.victim.stats("settings"), self.victim.stats("slabs")

    def send_everything(self, connect_text, connect_binary):
        """Returns all replies. Both arguments open a connection."""
        stream = streams.Streams(random.Random(1), KEYS, lambda key: 1)
        text = [make() for make in [stream.text, stream.bad_text, stream.meta] for _ in range(100)]
        # A set that names the victim's prefix is a login, and failed ones are slow.
        text = [request for request in text if not request.startswith(b"set victim:")]
        replies = b""
        with connect_text() as connection:
            for request in [command + b"\r\n" for command in OPERATOR_COMMANDS] + text:
                replies += connection.ask(request + b"mn\r\n", b"MN\r\n")
        groups = [b"", b"items", b"slabs", b"sizes", b"conns", b"detail dump", b"reset"]
        with connect_binary() as connection:
            for request in [streams.packet(0x10, group, opaque=1) for group in groups] + [
                    stream.binary() for _ in range(300)]:
                connection.send(request + streams.packet(0x0a))
                while (reply := streams.read_packet(connection))[0][7] != 0:
                    replies += reply[1]
        return replies

    def check(self, connect_text, connect_binary):
        watcher = connect_text()
        watcher.ask(b"watch fetchers mutations evictions deletions connevents\r\n")
        self.assertEqual(self.victim.get("victim:unlisted"), SECRET)
        before = self.victims_state()

        seen = self.send_everything(connect_text, connect_binary)

        self.assertEqual(self.victims_state(), before)
        self.assertEqual([self.victim.get(key) for key in KEYS], [SECRET] * len(KEYS))
        with connect_text() as connection:
            connection.get("the-end")
        # A watcher that fell behind has lost lines, perhaps the last.
        while b"the-end" not in (line := watcher.line()) and not line.startswith(b"skipped="):
            seen += line
        victims_address = b"127.0.0.1:%d\r" % self.victim.socket.getsockname()[1]
        for private in [SECRET, b"unlisted", victims_address]:
            self.assertEqual(seen.count(private), 0, private)

    def test_from_another_listener(self):
        def connect():
            return self.server.connect(self.other_port)
        self.check(connect, connect)

    def test_from_the_shared_listener(self):
        self.check(self.server.connect, self.server.connect)

    def test_from_another_login(self):
        def connect_text():
            connection = self.server.connect()
            self.assertEqual(connection.set("member:", "member word"), b"STORED\r\n")
            return connection

        def connect_binary():
            connection = self.server.connect()
            connection.send(streams.packet(0x21, b"PLAIN", value=b"\0member\0word"))
            self.assertEqual(streams.read_packet(connection)[1], b"Authenticated")
            return connection
        self.check(connect_text, connect_binary)

    def test_port_and_prefix_need_the_password(self):
        refused = b"CLIENT_ERROR unauthenticated\r\n"
        for port in [self.victim_port, self.server.port]:
            connection = self.server.connect(port)
            for request in [b"get", b"gat 0", b"mg", b"me", b"md", b"ma", b"delete"]:
                self.assertEqual(connection.ask(request + b" victim:key\r\n"), refused)
            self.assertEqual(connection.set("victim:key", "victim guess-1234"),
                             b"CLIENT_ERROR authentication failure\r\n")
            connection = self.server.connect(port)
            connection.send(streams.packet(0x00, b"victim:key"))
            self.assertEqual(streams.read_packet(connection)[1], b"Auth failure.")
        connection = self.server.connect(self.victim_port)
        for command in OPERATOR_COMMANDS + [b"watch"]:
            self.assertEqual(connection.ask(command + b"\r\n"), refused)
        self.assertEqual(self.victim.get("victim:key"), SECRET)
        self.assertNotIn("guess-1234", self.server.log())
