"""Kills the server under load, over and over, and checks what it restores against the writes.

A round kills it once under load, and once more while it restores with open ports.
CRASH_ROUNDS (4) is the number of rounds for each store, and CRASH_SEED (1) chooses the load.
"""

import collections
import math
import os
import random
import signal
import threading
import time

import harness

ROUNDS = int(os.environ.get("CRASH_ROUNDS", 4))
SEED = int(os.environ.get("CRASH_SEED", 1))
# Changes that were acknowledged less than this many seconds before a crash may be lost.
GRACE = 1.0
TENANTS = (b"a:", b"b:")
KEYS = [b"%b%d" % (tenant, number) for tenant in TENANTS for number in range(1000)]

Item = collections.namedtuple("Item", "value flags cas")
CONFIG = """
memory = "{memory}"
compression = "{compression}"
[snapshot]
store = "{store}"
path = "snapshots"
interval = "{interval}"
write_budget = "{budget}"
restore_wait = "{wait}"
[tenants.a]
prefix = "a:"
[tenants.b]
prefix = "b:"
reserve = "1536KiB"
listen = ["127.0.0.1:{port}"]
"""
FLASH = '[flash]\npath = "flash"\nsize = "16MiB"\nsegment_size = "1MiB"\n'
SHIM = os.path.abspath("tests/e2e/fault_shim.so")


class History:
    """For each key, the items that it has had in this run, when each stopped being current, and
    whether its write is still under way."""

    def __init__(self):
        self.versions = {key: [] for key in KEYS}
        self.outdated = set()
        self.highest_cas = 0
        self.cas_floor = 0  # The highest of earlier runs.

    def restart(self, found):
        self.cas_floor = self.highest_cas
        self.versions = {key: [[found[key], math.inf, False]] if key in found else []
                         for key in KEYS}
        self.outdated = set()

    def replaced(self, key):
        """Notes an acknowledgement that ends all but a write that is still under way."""
        for version in self.versions[key]:
            if not version[2]:
                version[1] = min(version[1], time.monotonic())

    def crash(self, since: float) -> None:
        """What was current after `since` may come back, until the next acknowledgement."""
        self.cas_floor = self.highest_cas
        for key, versions in self.versions.items():
            if versions and versions[0][1] <= since:
                self.outdated.add(key)
            self.versions[key] = [[item, math.inf, False] for item, ended, _ in versions
                                  if ended > since]

    def allows(self, key, item):
        return any(old[:2] == item[:2] and old.cas in (None, item.cas)
                   for old, _, _ in self.versions[key])

    def current(self):
        return {key: versions[-1][0] for key, versions in self.versions.items()
                if versions and versions[-1][1] == math.inf}


class CrashTest(harness.TestCase):
    def test_file(self):
        self.crash_repeatedly("file")

    def test_rocksdb(self):
        self.crash_repeatedly("rocksdb")

    def test_packed(self):
        """The values are more than the memory holds plain, and are of a new kind in each round."""
        self.crash_repeatedly("file", packed=True)
        self.assertGreater(self.counts["restored packed"], 0)
        self.assertGreater(self.counts["trainings"], 1)

    def test_flash(self):
        """Most values are on flash, and it is small enough for its segments to be reused."""
        self.crash_repeatedly("file", flash=True)
        self.assertGreater(self.counts["restored stubs"], 0)

    def crash_repeatedly(self, store, packed=False, flash=False):
        self.packed, self.flash = packed, flash
        self.random = random.Random(f"{SEED}{store}")
        self.history = History()
        self.port_of_b = harness.free_port()
        self.store_name = store
        self.counts = collections.Counter()
        server = self.slabcached(config=self.config())
        for number in range(ROUNDS):
            # Flushes are frequent, and would otherwise leave some runs nothing to restore.
            self.flushes = number % 4 != 0
            self.words = [self.random.randbytes(16).hex().encode() for _ in range(256)]
            if packed:
                self.overfill(server)
            elif flash:
                self.spill(server)
            elif number % 5 == 0:
                server = self.stop_cleanly(server)
            killed_at = self.load_until_killed(server, long=number % 2 == 0)
            self.history.crash(killed_at - GRACE)
            self.history.crash(self.load_during_restore(long=number % 4 == 1) - GRACE)
            server = self.slabcached(config=self.config())
            self.assertNotIn("damaged", server.log())
            self.check(server)
        print(f"{store}: {ROUNDS} rounds, {dict(self.counts)}")
        self.assertGreater(self.counts["restored"], 0)
        self.assertGreater(self.counts["kept out"], 0)
        self.assertGreater(self.counts["kills in a restore"], 0)

    def config(self, interval: str = "10ms", wait: str = "off", compression: str = "auto") -> str:
        small = self.packed or self.flash
        budgets = ["1GiB"] if small else ["256KiB", "4MiB", "1GiB", "1GiB"]
        budget = self.random.choice(budgets)
        return CONFIG.format(store=self.store_name, port=self.port_of_b, interval=interval,
                             budget=budget, wait=wait, memory="3MiB" if small else "64MiB",
                             compression=compression) + (FLASH if self.flash else "")

    def load_during_restore(self, long: bool) -> float:
        """A slow disk makes it last. Returns when it was killed."""
        self.write("slow-reads", "")
        server = self.slabcached(config=self.config(wait="0s"),
                                 env={**os.environ, "LD_PRELOAD": SHIM})
        killed_at = self.kill_under_load(server, self.random.uniform(1.2, 1.5) if long else
                                         self.random.uniform(0.02, 0.4), final_save=False)
        os.remove(self.path("slow-reads"))
        self.assertNotIn("damaged", server.log())
        self.counts["kills in a restore"] += "snapshot: restored" not in server.log()
        return killed_at

    def overfill(self, server):
        connection = server.connect()
        floor = self.history.cas_floor
        with server.connect(self.port_of_b) as only_b:
            def packs():
                for key in KEYS:
                    self.store(connection, key, floor)
                stats = only_b.stats()
                return int(stats["compression_trainings"]) and int(stats["compressed_items"]) > 200
            harness.wait_until(packs, "packed items")
            self.counts["trainings"] += int(only_b.stats()["compression_trainings"])

    def spill(self, server):
        connection = server.connect()
        for key in KEYS:
            self.store(connection, key, self.history.cas_floor)

    def stop_cleanly(self, server):
        connection = server.connect()
        floor = self.history.cas_floor
        for key in KEYS:
            self.store(connection, key, floor)
        server.stop()
        server = self.slabcached(config=self.config())
        found = self.read_all(server)
        self.assertEqual(found, self.history.current())
        self.history.restart(found)
        return server

    def load_until_killed(self, server, long):
        """A short run saves all the time. A long one does not, and rests on the journal."""
        seconds = self.random.uniform(1.2, 1.5) if long else self.random.uniform(0.02, 0.3)
        if long:
            self.write("slabcached.toml", self.config(
                interval="off", compression=self.random.choice(["auto", "off"])))
            server.reload()
        return self.kill_under_load(server, seconds, not long and self.random.random() < 0.3)

    def kill_under_load(self, server: harness.Server, seconds: float, final_save: bool) -> float:
        delay = self.random.uniform(0, 0.03)
        killed_at = []

        def kill():
            if final_save:
                server.signal(signal.SIGTERM)
                time.sleep(delay)
            killed_at.append(time.monotonic())
            server.signal(signal.SIGKILL)

        connections = server.connect(), server.connect(self.port_of_b)
        killer = threading.Timer(seconds, kill)
        killer.start()
        try:
            self.load(*connections)
        except ConnectionError:
            pass
        finally:
            killer.join()
        # A final save may have won the race.
        self.assertIn(server.process.wait(harness.TIMEOUT), (0, -signal.SIGKILL), server.log())
        server.stop(None, status=server.process.returncode)
        return killed_at[0]

    def load(self, shared, only_b):
        narrow_at = time.monotonic() + 0.15
        floor = self.history.cas_floor
        keys = self.random.sample(KEYS, 300)
        while True:
            early = time.monotonic() < narrow_at
            # Most keys then rest, so that their last change is older than the grace.
            key = self.random.choice(keys if early else keys[:30])
            choice = self.random.random()
            if early and self.flushes and choice < 0.0005:
                self.assertEqual(only_b.ask(b"flush_all\r\n"), b"OK\r\n")
                for flushed in KEYS[len(KEYS) // 2:]:
                    self.history.replaced(flushed)
            elif choice < 0.1:
                self.read(shared, key)
            elif choice < 0.2:
                # A miss says that the key has no item, so none may appear later.
                if shared.ask(b"touch %b 1000\r\n" % key) == b"NOT_FOUND\r\n":
                    self.history.replaced(key)
            elif choice < 0.4:
                shared.ask(self.random.choice([b"delete %b\r\n", b"touch %b -1\r\n"]) % key)
                self.history.replaced(key)
            else:
                self.store(shared, key, floor)

    def store(self, connection, key, cas_floor):
        if self.packed:
            value = b"".join(self.random.choices(self.words, k=self.random.choice([80, 120])))
        else:
            value = self.random.randbytes(self.random.choice([8, 100, 3000]) + 4000 * self.flash)
        size = len(value)
        item = Item(value, self.random.getrandbits(32), None)
        version = [item, math.inf, True]
        self.history.versions[key].append(version)
        reply = connection.ask(b"ms %b %d F%d c\r\n%b\r\n" % (key, size, item.flags, item.value))
        cas = int(reply.removeprefix(b"HD c"))
        self.assertGreater(cas, cas_floor, "a CAS value of an earlier run came round again")
        self.history.replaced(key)
        version[:] = item._replace(cas=cas), math.inf, False
        self.history.highest_cas = max(self.history.highest_cas, cas)

    def read(self, connection: harness.Connection, key: bytes) -> None:
        reply = connection.ask(b"mg %b v\r\n" % key)
        if reply.startswith(b"VA "):
            size = int(reply.split()[1])
            value = connection.read(size + 2)
            if len(value) < size + 2:
                raise ConnectionError("killed")
            self.assertIn(value[:size], [item.value for item, ended, _ in self.history.versions[key]
                                         if ended == math.inf], key)

    def read_all(self, server):
        connection = server.connect()
        found = {}
        for first in range(0, len(KEYS), 100):
            connection.send(b"gets %b\r\n" % b" ".join(KEYS[first:first + 100]))
            while (line := connection.line()) != b"END\r\n":
                _, key, flags, size, cas = line.split()
                found[key] = Item(connection.read(int(size) + 2)[:-2], int(flags), int(cas))
        return found

    def check(self, server):
        with server.connect(self.port_of_b) as only_b:
            stats = only_b.stats()
        self.counts["restored packed"] += int(stats["compressed_items"])
        self.counts["restored stubs"] += int(stats.get("extstore_objects_used", 0))
        found = self.read_all(server)
        for key, item in found.items():
            self.assertTrue(self.history.allows(key, item), (key, server.log()))
        self.counts["restored"] += len(found)
        self.counts["kept out"] += len(self.history.outdated)
        self.history.restart(found)
