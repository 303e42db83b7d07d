"""Warm restarts of the real program."""

import os
import resource
import shutil
import signal
import time

import harness

TENANTS = """
[snapshot]
path = "snapshots"
interval = "{interval}"
[tenants.shop]
prefix = "shop:"
persist = {persist}
"""


class SnapshotTest(harness.TestCase):
    def warm(self, *flags, **options):
        return self.slabcached("--snapshot-dir", "snapshots", *flags, **options)

    def configure(self, server, interval="off", persist="true"):
        self.write("slabcached.toml", TENANTS.format(interval=interval, persist=persist))
        self.assertIn("reloaded", server.reload())

    def with_snapshot_of(self, items):
        """A server that has restored `items`, and saves no more until it is told to."""
        config = TENANTS.format(interval="off", persist="true")
        server = self.slabcached(config=config)
        for key, value in items.items():
            server.connect().set(key, value)
        server.stop()
        return self.slabcached(config=config)

    def test_every_way_to_stop_saves(self):
        server = self.warm("-A")
        for way in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1, None):
            connection = server.connect()
            connection.set("key", str(way), flags=7, ttl=1000)
            before = connection.ask(b"gets key\r\n", b"END\r\n")
            if way is None:
                connection.send(b"shutdown\r\n")
            server.stop(way)
            server = self.warm("-A", "-m", 32, "-f", 1.5, "-t", 3)
            connection = server.connect()
            self.assertEqual(connection.ask(b"gets key\r\n", b"END\r\n"), before)
            self.assertRegex(connection.ask(b"mg key t\r\n"), rb"^HD t(9\d\d|1000)\r\n")

    def test_nothing_touches_the_disk_without_snapshots(self):
        server = self.slabcached()
        server.connect().set("key", "value")
        server.stop()
        self.assertEqual([name for name in os.listdir(self.folder) if ".log" not in name], [])

    def test_a_folder_that_is_held_or_foreign_is_refused(self):
        self.warm()
        self.write("other/notes.txt", "mine")
        for folder, cause in (("snapshots", "in use"), ("other", "notes.txt")):
            result = harness.run("-p", harness.free_port(), "--snapshot-dir", self.path(folder))
            self.assertNotEqual(result.returncode, 0)
            self.assertIn(cause, result.stderr)
        self.assertEqual(os.listdir(self.path("other")), ["notes.txt"])

    def test_a_start_waits_for_a_process_that_is_still_saving(self) -> None:
        old = self.warm("-P", "pid")
        old.connect().fill(200_000, 100)
        old.signal(signal.SIGTERM)
        old.wait_for_log("saving to")
        old.signal(signal.SIGSTOP)
        try:
            new = self.warm("-P", "pid", wait=False)
            new.wait_for(lambda: "still saving" in new.log() or "ready" in new.log(), "the wait")
        finally:
            old.signal(signal.SIGCONT)
        old.stop(None)
        new.wait_ready()
        self.assertEqual(new.connect().stats()["curr_items"], "200000")
        with open(self.path("pid")) as file:
            self.assertEqual(int(file.read()), new.pid)

    def test_a_start_waits_for_the_port_of_a_process_that_is_signalled(self) -> None:
        old = self.warm()
        old.connect().set("key", "value")
        old.signal(signal.SIGSTOP)
        try:
            old.signal(signal.SIGTERM)
            new = self.warm(port=old.port, wait=False)
            time.sleep(0.5)
        finally:
            old.signal(signal.SIGCONT)
        old.stop(None)
        new.wait_ready()
        self.assertEqual(new.connect().get("key"), b"value")

    def test_a_rerouted_item_does_not_return_from_beyond_max_age(self) -> None:
        config = '[snapshot]\npath = "snapshots"\nmax_age = "{}"\n'
        for value, tenants in (("old", ""), ("new", '[tenants.k]\nprefix = "k"')):
            server = self.slabcached(config=config.format("1h") + tenants)
            server.connect().set("k1", value)
            server.stop()
        time.sleep(0.2)
        server = self.slabcached(config=config.format("100ms"))
        self.assertIn("max_age is", server.log())
        server.kill()
        self.assertIsNone(self.slabcached(config=config.format("1h")).connect().get("k1"))

    def test_a_folder_that_was_emptied_is_made_whole(self) -> None:
        server = self.with_snapshot_of({"shop:key": "value"})
        shutil.rmtree(self.path("snapshots"))
        server.stop()
        names = set(os.listdir(self.path("snapshots")))
        self.assertLessEqual({"prefixes", "slabcached.state"}, names)
        connection = self.slabcached("--config", "slabcached.toml").connect()
        self.assertEqual(connection.get("shop:key"), b"value")

    def test_rerouted_items_stay_out_of_a_restore_with_open_ports(self) -> None:
        config = '[snapshot]\npath = "snapshots"\nrestore_wait = "0s"\n'
        server = self.slabcached(config=config)
        server.connect().fill(100_000, 10)
        server.stop()
        self.slabcached(config=config + '[tenants.k]\nprefix = "k"').stop()
        server = self.slabcached(config=config)
        server.wait_for_log("snapshot: restored")
        self.assertEqual(server.connect().stats()["curr_items"], "0")

    def test_a_full_disk_spares_the_server_and_the_earlier_snapshot(self):
        server = self.with_snapshot_of({"early": "value"})
        connection = server.connect()
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (200_000, 200_000))
        connection.set("large", os.urandom(500_000))
        self.configure(server, interval="100ms")
        server.wait_for_log("the save failed")
        self.assertEqual(connection.get("early"), b"value")
        server.stop(status=1)
        self.assertEqual(self.warm().connect().get("early"), b"value")

    def test_a_tenant_that_stops_persisting_for_a_while_loses_what_was_saved(self):
        server = self.with_snapshot_of({"shop:key": "old", "key": "kept"})
        self.configure(server, persist="false")
        server.connect().set("shop:key", "new")
        self.configure(server, persist="true")
        server.kill()
        connection = self.slabcached("--config", "slabcached.toml").connect()
        # The new value may have been written behind by then.
        self.assertIn(connection.get("shop:key"), (None, b"new"))
        self.assertEqual(connection.get("key"), b"kept")
