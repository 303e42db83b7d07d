"""SIGHUP changes a running server: wholly, or not at all."""

import contextlib
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import harness

MIB = 1 << 20


def tenant(name, port, **keys):
    lines = [f"[tenants.{name}]", f"listen = {port}"]
    return "\n".join(lines + [f'{key} = "{value}"' for key, value in keys.items()]) + "\n"


class ReloadTest(harness.TestCase):
    def reload(self, server, config, outcome="reloaded"):
        self.write("slabcached.toml", config)
        log = server.reload()
        self.assertIn(outcome, log)
        return log

    @contextlib.contextmanager
    def load(self, connection):
        """Writes and reads back, checking each reply, for as long as the block runs."""
        done = threading.Event()

        def work():
            for number in range(1_000_000):
                key, value = f"load{number % 100}", b"%d" % number
                self.assertEqual(connection.set(key, value), b"STORED\r\n")
                self.assertEqual(connection.get(key), value)
                if done.is_set():
                    break

        with ThreadPoolExecutor(1) as pool:
            result = pool.submit(work)
            try:
                yield
            finally:
                done.set()
        result.result()

    def test_tenants_come_and_go_beside_one_under_load(self):
        steady, guest = harness.free_port(), harness.free_port()
        base = tenant("steady", steady, reserve="8m")
        server = self.slabcached(config=base)
        with self.load(server.connect(steady)):
            for _ in range(5):
                self.assertIn("added guest", self.reload(server, base + tenant("guest", guest)))
                connection = server.connect(guest)
                self.assertIsNone(connection.get("k0"))
                connection.fill(2000, 1000)
                self.assertIn("removed guest", self.reload(server, base))
                self.assertTrue(connection.closed())
                self.assertRaises(ConnectionRefusedError, server.connect, guest)

    def test_a_tenant_keeps_its_items_through_a_new_listener_and_password(self):
        old, new = harness.free_port(), harness.free_port()
        self.write("secret", "first\n")
        server = self.slabcached(config=tenant("a", old))
        server.connect(old).set("key", "value")
        config = tenant("a", new, password_file="secret")
        self.reload(server, config)
        self.assertRaises(ConnectionRefusedError, server.connect, old)
        self.assertEqual(server.connect(new).ask("get key\r\n"),
                         b"CLIENT_ERROR unauthenticated\r\n")

        self.write("secret", "second\r\n")
        self.assertIn("changed a", self.reload(server, config))
        connection = server.connect(new)
        self.assertEqual(connection.set("login", "a second"), b"STORED\r\n")
        self.assertEqual(connection.get("key"), b"value")
        self.assertNotEqual(server.connect(new).set("login", "a first"), b"STORED\r\n")
        self.assertNotIn("second", server.log())

    def test_memory_and_limits_shrink_and_grow_under_load(self):
        steady, big = harness.free_port(), harness.free_port()

        def config(memory, limit="none"):
            return (f'memory = "{memory}"\n' + tenant("steady", steady, reserve="4m") +
                    tenant("big", big, limit=limit))

        server = self.slabcached(config=config("32m"))
        connection = server.connect(big)

        def held():
            return int(connection.stats("slabs")["total_malloced"])

        with self.load(server.connect(steady)):
            connection.fill(5000, 8000)
            self.assertGreater(held(), 24 * MIB)
            self.reload(server, config("16m"))
            harness.wait_until(lambda: held() <= 16 * MIB, "the memory to shrink")
            self.reload(server, config("16m", limit="4m"))
            harness.wait_until(lambda: held() <= 4 * MIB, "the limit to take hold")
            self.reload(server, config("64m"))
            connection.fill(5000, 8000)
            self.assertGreater(held(), 36 * MIB)

    def test_a_bad_config_changes_nothing_and_says_why(self):
        kept, fresh = harness.free_port(), harness.free_port()
        server = self.slabcached(config=tenant("kept", kept))
        connection = server.connect(kept)
        connection.set("key", "value")
        with socket.create_server((harness.HOST, 0)) as taken:
            for rest, cause in [
                ("limt = 1", "slabcached.toml:3: tenants.fresh.limt: unknown key"),
                ('reserve = "1g"', "the reserves add up"),
                (tenant("late", taken.getsockname()[1]), "slabcached.toml:4: tenants.late.listen"),
            ]:
                log = self.reload(server, tenant("fresh", fresh) + rest, "reload failed")
                self.assertIn(cause, log)
                self.assertEqual(connection.get("key"), b"value")
                self.assertRaises(ConnectionRefusedError, server.connect, fresh)
        self.assertEqual(server.connect(kept).get("key"), b"value")

    def test_what_needs_a_restart_is_named_and_the_rest_is_done(self):
        server = self.slabcached(config="")
        log = self.reload(server, 'max_connections = 5\nmemory = "128m"')
        self.assertIn("need a restart: max_connections", log)
        settings = server.connect().stats("settings")
        self.assertEqual((settings["maxconns"], settings["maxbytes"]), ("1024", str(128 * MIB)))

    def test_stats_settings_follow_a_reload(self):
        old, new = harness.free_port(), harness.free_port()
        server = self.slabcached(config=f"listen = {old}", port=None)
        self.assertEqual(server.connect(old).stats("settings")["tcpport"], str(old))
        self.reload(server, f"listen = {new}\nverbosity = 1")
        settings = server.connect(new).stats("settings")
        self.assertEqual((settings["tcpport"], settings["verbosity"]), (str(new), "1"))
