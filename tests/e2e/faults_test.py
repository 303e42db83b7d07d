"""Short of descriptors, on a stalled disk or through a clock jump, it serves the right values."""

import contextlib
import itertools
import os
import resource
import time
import unittest

import admin
import harness

SHIM = os.path.abspath("tests/e2e/fault_shim.so")
STORED = b"STORED\r\n"
YEAR = 365 * 24 * 3600


class BackEndTest(harness.TestCase):
    def test_if_one_worker_falls_back_to_epoll_all_do(self):
        self.write("one-ring", "")
        server = self.slabcached("--io=auto", env={**os.environ, "LD_PRELOAD": SHIM})
        self.assertIn("using epoll", server.log())
        folder = f"/proc/{server.pid}/fd"
        for name in os.listdir(folder):
            self.assertNotIn("io_uring", os.readlink(f"{folder}/{name}"))
        for _ in range(2):
            self.assertEqual(server.connect().stats()["io_backend"], "epoll")


class SnapshotCase(admin.TestCase):
    def start_with(self, store, **options):
        self.serve(f"[snapshot]\npath = '{store}'\nstore = '{store}'\ninterval = 'off'", **options)
        return self.shop()

    def start_with_shim(self, store):
        return self.start_with(store, env={**os.environ, "LD_PRELOAD": SHIM})

    def await_save(self, ticket):
        """Returns its error, if any."""
        def ended():
            state = self.api("GET", "/snapshot")
            return state["saves"] + state["save_failures"] >= ticket and state
        return harness.wait_until(ended, "the save")["last_save_error"]

    def request_save(self):
        return self.api("POST", "/snapshot", status=202)["ticket"]

    def save(self):
        self.assertIsNone(self.await_save(self.request_save()))

    def journal_bytes(self):
        """None if there is no snapshot."""
        return (self.api("GET", "/snapshot")["latest"] or {}).get("journal_bytes")


@unittest.skipIf(harness.sanitized(), "UBSan needs a pipe to check a virtual call")
class DescriptorTest(SnapshotCase):
    @contextlib.contextmanager
    def shortage(self, spare=0):
        """Meanwhile the server can open only `spare` more descriptors, and those that it closes."""
        pid = self.server.pid
        used = set(map(int, os.listdir(f"/proc/{pid}/fd")))
        free = (number for number in itertools.count() if number not in used)
        usual = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        resource.prlimit(pid, resource.RLIMIT_NOFILE,
                         (next(itertools.islice(free, spare, None)), usual[1]))
        try:
            yield
        finally:
            resource.prlimit(pid, resource.RLIMIT_NOFILE, usual)

    def sockets(self):
        count = 0
        for entry in os.scandir(f"/proc/{self.server.pid}/fd"):
            with contextlib.suppress(FileNotFoundError):
                count += os.readlink(entry).startswith("socket:")
        return count

    def test_new_clients_and_the_admin_address_wait_and_a_reload_changes_nothing(self):
        server, early = self.serve(), self.shop()
        early.set("key", "old")
        self.write("tenants.d/shop.toml", "enabled = false")
        with self.shortage():
            late, probe = self.shop(), server.connect(self.admin_port)
            late.send(b"mg key v\r\n")
            probe.send(b"GET /healthz HTTP/1.1\r\n\r\n")
            server.wait_for_log("new connections must wait")
            self.assertRegex(server.reload(), "nothing changed: .*Too many open files")
            self.assertEqual(early.set("key", "new"), STORED)
            self.assertEqual(early.get("key"), b"new")
        self.assertEqual(late.line() + late.line(), b"VA 3\r\nnew\r\n")
        self.assertEqual(probe.line(), b"HTTP/1.1 200 OK\r\n")
        self.assertIn("reloaded", server.reload())

    def test_a_change_that_cannot_be_written_is_not_made(self):
        self.serve(f"[admin]\ntoken = '{admin.TOKEN}'", token=None)
        self.shop().set("key", "value")
        # The one is for the request's own connection.
        with self.shortage(spare=1):
            reply = self.call("PATCH", "/api/v1/tenants/shop", {"password": "secret"})
        self.assertEqual(reply.status, 500)
        self.assertIn("Too many open files", reply.text)
        self.assertEqual(self.shop().get("key"), b"value")

    def save_in_a_shortage(self, store, spare):
        """Then crashes. Returns the save's error, and the value that only a snapshot could keep."""
        shop = self.start_with(store)
        shop.set("kept", "value")
        shop.set("changed", "old")
        self.server.stop()
        shop = self.start_with(store)
        self.assertEqual(shop.get("changed"), b"old")
        # All but the last byte, so that the request has its descriptor before the shortage.
        before = self.sockets()
        request = self.server.connect(self.admin_port)
        request.send(f"POST /api/v1/snapshot HTTP/1.1\r\nAuthorization: Bearer {admin.TOKEN}\r\n\r")
        harness.wait_until(lambda: self.sockets() > before, "the admin connection")
        with self.shortage(spare):
            self.assertEqual(request.ask("\n"), b"HTTP/1.1 202 Accepted\r\n")
            self.server.wait_for(
                lambda: any(end in self.server.log() for end in (": saved", "the save failed")),
                "the save")
            self.assertEqual(shop.get("kept"), b"value")
        error, journal = self.await_save(1), self.journal_bytes()
        self.assertEqual(shop.set("changed", "new"), STORED)
        harness.wait_until(lambda: journal is None or self.journal_bytes() != journal, "a record")
        self.server.kill()
        shop = self.start_with(store)
        self.assertIn(shop.get("changed"), (None, b"new"))
        kept = shop.get("kept")
        self.server.kill()
        return error, kept

    def fail_at_each_descriptor_of_a_save(self, store):
        for spare in range(20):
            error, kept = self.save_in_a_shortage(store, spare)
            with self.subTest(spare=spare, error=error):
                self.assertEqual(kept, b"value")
            if error is None:
                return self.assertGreater(spare, 0)
            self.assertIn("Too many open files", error)
        self.fail("no save succeeded")

    def test_a_failed_save_leaves_the_earlier_snapshot_in_a_file(self):
        self.fail_at_each_descriptor_of_a_save("file")

    def test_a_failed_save_leaves_the_earlier_snapshot_in_rocksdb(self):
        self.fail_at_each_descriptor_of_a_save("rocksdb")


class DiskTest(SnapshotCase):
    @contextlib.contextmanager
    def stall(self):
        self.write("stall-disk", "")
        try:
            yield
        finally:
            os.remove(self.path("stall-disk"))

    def serve_through_a_stall(self, store):
        shop = self.start_with_shim(store)
        shop.fill(100, 10)
        self.save()
        with self.stall():
            shop.set("k0", "first")
            self.server.wait_for(lambda: os.path.exists(self.path("disk-stalled")), "a sync")
            ticket = self.request_save()
            for number in range(50):
                self.assertEqual(shop.set(f"k{number}", number), STORED)
                self.assertEqual(self.shop().get(f"k{number}"), b"%d" % number)
            self.assertEqual(self.server.connect().ask(b"flush_all\r\n"), b"OK\r\n")
            self.assertEqual(shop.stats()["curr_items"], "100")
            for path in ("/healthz", "/readyz", "/metrics", "/api/v1/tenants"):
                self.assertEqual(self.call("GET", path).status, 200)
        self.assertIsNone(self.await_save(ticket))
        self.server.kill()
        shop = self.start_with(store)
        self.assertEqual([shop.get(f"k{number}") for number in range(100)],
                         [b"%d" % number for number in range(50)] + [b"v" * 10] * 50)

    def test_a_stall_under_a_file(self):
        self.serve_through_a_stall("file")

    def test_a_stall_under_rocksdb(self):
        self.serve_through_a_stall("rocksdb")


class ClockTest(SnapshotCase):
    def jump(self, seconds):
        shop = self.start_with_shim("file")
        shop.set("relative", "value", ttl=1000)
        shop.set("absolute", "value", ttl=int(time.time()) + 1000)
        shop.set("brief", "value", ttl=1)
        os.symlink(str(seconds), self.path("clock-offset"))
        now = int(shop.stats()["time"])
        self.assertAlmostEqual(now, time.time() + seconds, delta=1000)
        shop.set("later", "value", ttl=now + 1000)
        shop.set("past", "value", ttl=now - 1)

        def check(connection):
            for key in ("relative", "absolute", "later"):
                self.assertRegex(connection.ask(f"mg {key} t\r\n"), rb"^HD t([89]\d\d|100\d)\r\n")
                self.assertEqual(connection.get(key), b"value")
            self.assertIsNone(connection.get("past"))
        check(shop)
        harness.wait_until(lambda: shop.get("brief") is None, "an expiry")
        self.save()
        self.server.kill()
        check(self.start_with_shim("file"))

    def test_a_jump_forward(self):
        self.jump(YEAR)

    def test_a_jump_back(self):
        self.jump(-YEAR)
