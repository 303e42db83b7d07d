"""What an operator, or bad luck, does to the server while the clients work. For one thread."""

import concurrent.futures
import contextlib
import os
import pathlib
import signal
import time

import admin
import clients
import dialects
import harness
from world import TENANTS

# A crash may undo the changes of this many seconds before it.
GRACE = 1.0
_MEMORY_MIB = (20, 32, 48)
# The kernel's PF_FORKNOEXEC: a process that still shows its parent's environment.
_BEFORE_EXEC = 0x40


class Upheavals:
    def __init__(self, case, world, random, store):
        """Starts the server. `case` is an admin.TestCase, which will stop it."""
        self._case, self._world, self._random, self._store = case, world, random, store
        self._memory, self._restore_wait = max(_MEMORY_MIB), "off"
        self.live = [self.change_quota, self.change_memory, self.replace_tenant, self.move_pages,
                     self.grow_table, self.flush, self.save, self.stall_readers, self.pack,
                     self.move_away_and_back, self.delete_by_prefix]
        self.restarts = [self.restart, self.crash, self.crash_during_save, self.upgrade,
                         self.kill_during_upgrade, self.restart_with_open_ports]
        case.admin_port = world.ports["admin"]
        case.write("admin.token", admin.TOKEN)
        self._start()

    def let_clients_work(self, seconds):
        """Waits for so long, and on a slow machine until the clients have got something done."""
        world = self._world
        enough, until = world.counts()["pipelines"] + 20, time.monotonic() + seconds
        harness.wait_until(lambda: world.failures or (
            time.monotonic() > until and world.counts()["pipelines"] >= enough), "the clients")
        if world.failures:
            raise world.failures[0]
        world.history.settle(time.monotonic() - GRACE)

    def change_quota(self):
        self._case.api("PATCH", "/tenants/" + self._random.choice(TENANTS), {
            "reserve": self._random.choice([None, "1MiB", "3MiB"]),
            "limit": self._random.choice([None, None, "4MiB", "12MiB"]),
            "weight": self._random.randint(1, 4),
            "flash_limit": self._random.choice([None, None, None, "4MiB", 0]),
        })

    def change_memory(self):
        self._memory = self._random.choice([size for size in _MEMORY_MIB if size != self._memory])
        self._case.write("slabcached.toml", self._config())
        self._case.api("POST", "/reload")

    def replace_tenant(self):
        began = time.monotonic()
        with self._world.outage("visitor"):
            self._case.api("DELETE", "/tenants/visitor")
            self._world.history.changed("visitor", None, began, time.monotonic())
            self.let_clients_work(self._random.uniform(0, 0.1))
            listen = f"{harness.HOST}:{self._world.ports['visitor']}"
            self._case.api("POST", "/tenants", {"name": "visitor", "listen": [listen]}, status=201)

    def move_pages(self):
        for route in self._world.routes:
            with self._connect(route) as connection:
                classes = [name.split(":")[0] for name in connection.stats("slabs")
                           if name.endswith(":total_pages")]
                for _ in range(4 if len(classes) > 1 else 0):
                    source, target = self._random.sample(classes, 2)
                    reply = connection.ask(f"slabs reassign {source} {target}\r\n")
                    self._world.count({"pages reassigned": int(reply == b"OK\r\n")})

    def grow_table(self):
        """Adds small items that nobody reads. Evictions and flushes shrink the table again."""
        with self._connect(self._random.choice(self._world.routes)) as connection:
            before = int(connection.stats()["hash_power_level"])
            first = self._random.randrange(10 ** 9)
            connection.send(b"".join(b"set filler%d 0 0 1 noreply\r\nx\r\n" % number
                                     for number in range(first, first + 20_000)))
            after = int(connection.stats()["hash_power_level"])
        self._world.count({"table doublings": max(after - before, 0)})

    def flush(self):
        route, began = self._random.choice(self._world.routes), time.monotonic()
        tenant = route.tenant or "default"
        if self._random.random() < 0.5:
            self._case.api("POST", f"/tenants/{tenant}/flush")
        else:
            with self._connect(route) as connection:
                self._case.assertEqual(connection.ask(b"flush_all\r\n"), b"OK\r\n")
        self._world.history.changed(tenant, None, began, time.monotonic())

    def delete_by_prefix(self):
        tenant, began = self._random.choice(TENANTS), time.monotonic()
        prefix = self._random.choice(clients.KEYS)[:3]
        path = f"/tenants/{tenant}/keys/deletions"
        ours = self._case.api("POST", path, {"prefix": prefix.decode()}, 202)["id"]

        def over():
            deletion, = (each for each in self._case.api("GET", path)["deletions"]
                         if each["id"] == ours)
            return deletion["state"] in ("done", "failed") and deletion
        deletion = harness.wait_until(over, "the deletion")
        self._case.assertEqual(deletion["state"], "done", deletion)
        self._world.count({"keys deleted by prefix": deletion["deleted"]})
        for key in clients.KEYS:
            if key.startswith(prefix):
                self._world.history.changed(tenant, key, began, time.monotonic())

    def stall_readers(self):
        """Readers pin more than their tenant may hold, so its writers must take the pins back."""
        self._case.api("PATCH", "/tenants/visitor", {"reserve": None, "limit": "2MiB"})
        route = next(route for route in self._world.routes if route.tenant == "visitor")
        with contextlib.ExitStack() as cleanup:
            readers = [clients.StalledReader(self._world, self._random, route, b"large%d" % number)
                       for number in range(5)]
            for reader in readers:
                cleanup.enter_context(reader.connection)
            self.let_clients_work(self._random.uniform(0, 0.1))
            for reader in readers:
                reader.finish()
        self._case.api("PATCH", "/tenants/visitor", {"limit": None})

    def pack(self):
        """Overfills a tenant with values that compress, and sometimes switches that off."""
        self._case.api("PATCH", "/tenants/b", {"limit": "8MiB", "flash_limit": None})
        route = next(route for route in self._world.routes if route.tenant == "b")
        with self._connect(route) as connection:
            before = connection.stats()
            for setting in ("auto", self._random.choice(["auto", "off"])):
                self._case.api("PATCH", "/tenants/b", {"compression": setting})
                clients.store_records(self._world, self._random, route, 2500)
                self.let_clients_work(0.1)
            after = connection.stats()
        self._world.count({
            name: int(after.get(stat, 0)) - int(before.get(stat, 0))
            for name, stat in (("trainings", "compression_trainings"),
                               ("hits on flash", "flash_hits"),
                               ("hits on packed values", "compressed_reads"))})

    def move_away_and_back(self):
        """Another server follows a tenant, which then loses all, and is warmed from that one."""
        case, world = self._case, self._world
        name, port = self._random.choice(["a", "b", "visitor"]), harness.free_port()

        def config(warm):
            return f"warm_from = '{world.ports[name]}'" if warm else "verbosity = 0"
        other = case.start([harness.SLABCACHED, "-p", port, "-t", 1, "--config",
                            case.write("other.toml", config(warm=True))], port)
        other.wait_for_log("warm, with")
        self.let_clients_work(0.1)
        with world.pause(), harness.Connection(world.ports[name]) as here:
            # Changes arrive in their order.
            here.set("marker", "1")
            there = other.connect()
            harness.wait_until(lambda: there.get("marker") or not here.get("marker"), "the copy")
            here.ask("delete marker\r\n")
            harness.wait_until(lambda: not there.get("marker"), "the lag to pass")
            case.write("other.toml", config(warm=False))
            other.reload()
            case.api("POST", f"/tenants/{name}/flush")
            case.api("POST", f"/tenants/{name}/warming", {"from": str(port), "rate": "8MiB"}, 202)
        self.let_clients_work(0.3)
        warming, = case.api("DELETE", f"/tenants/{name}/warming")["warmings"]
        world.count({"items warmed": warming["copied"], "fetches from a peer": warming["fetches"]})
        other.stop()

    def save(self):
        ticket = self._case.api("POST", "/snapshot", status=202)["ticket"]

        def saved():
            state = self._case.api("GET", "/snapshot")
            self._case.assertEqual((state["save_failures"], state["journal_failures"]), (0, 0))
            return state["saves"] >= ticket
        harness.wait_until(saved, "a save")

    def restart(self):
        with self._world.outage():
            self.server.stop()
            with self._world.pause():
                self._world.history.settle(time.monotonic())
                self._start()

    def restart_with_open_ports(self):
        """The clients' writes race with the restore."""
        with self._world.outage():
            self.server.stop()
            self._world.history.settle(time.monotonic())
            self._launch(restore_wait="0s")
        clients.delete_keys(self._world, self._random, 300)
        restore = harness.wait_until(lambda: self._case.api("GET", "/snapshot")["restore"], "it")
        self._world.count({"items overtaken in a restore": restore["changed"]})
        clients.read_every_key(self._world)

    def crash(self):
        """Comes late enough after a save that the journal has to keep changed keys out."""
        self.save()
        self.crash_soon()

    def crash_soon(self):
        """With whatever snapshot the last processes have kept."""
        self.let_clients_work(GRACE + 0.3)
        self._kill()

    def crash_during_save(self):
        self._case.api("POST", "/snapshot", status=202)
        time.sleep(self._random.uniform(0, 0.1))
        self._kill()

    def upgrade(self):
        """It is no outage: no connection may close, and no counter be lost."""
        old = self._case.pid_in_file()
        with concurrent.futures.ThreadPoolExecutor() as pool:
            upgrade = pool.submit(self._case.upgrade)
            while self._case.pid_in_file() == old and not upgrade.done():
                time.sleep(0.0005)
            clients.delete_keys(self._world, self._random, 300)
        self._world.count({"connections passed": upgrade.result()["connections"]})
        clients.read_every_key(self._world)

    def kill_during_upgrade(self):
        """Either process, as the new one starts or just after it has taken over."""
        server, world = self.server, self._world
        if server.pid == server.process.pid:
            self.upgrade()  # To kill the first process is to stop the server.
        old, start = server.pid, len(server.log())
        with world.counters_lock, world.outage():
            os.kill(old, signal.SIGUSR2)
            new = self._await_successor(old)
            if self._random.random() < 0.7:
                while self._case.pid_in_file() == old and "failed" not in server.log()[start:]:
                    time.sleep(0.0005)
            time.sleep(self._random.choice([0, 0.005, 0.05]) * self._random.random())
            victim, survivor = self._random.sample([old, new], 2)
            killed_at = time.monotonic()
            with contextlib.suppress(ProcessLookupError):
                os.kill(victim, signal.SIGKILL)
            harness.wait_until(lambda: not harness.runs(victim), "the kill")
            ended = "serves on" if victim == new else " arrived"
            harness.wait_until(lambda: not harness.runs(survivor) or ended in server.log()[start:],
                               "the end of the upgrade")
            serves = harness.runs(survivor)
            world.count({f"{'old' if victim == old else 'new'} process killed, and the other "
                         f"{'serves' if serves else 'ends'}": 1})
            if serves:
                server.pid = survivor
            else:
                world.history.settle(killed_at - GRACE)
                server.stop(None, server.process.wait(harness.TIMEOUT))
                with world.pause():
                    world.history.crash()
                    self._start()
        clients.read_every_key(world)

    def _await_successor(self, old):
        """Its first child only answers a question."""
        def successor():
            for child in harness.children(old):
                with contextlib.suppress(OSError):
                    folder = pathlib.Path(f"/proc/{child}")
                    flags = int((folder / "stat").read_text().rpartition(")")[2].split()[6])
                    if not flags & _BEFORE_EXEC and \
                            b"SLABCACHED_UPGRADE=" in (folder / "environ").read_bytes():
                        return child
            return None
        return harness.wait_until(successor, "the new process")

    def _kill(self):
        written = self._case.api("GET", "/snapshot")["written_bytes"]
        self._world.count({"bytes written behind": written["behind"]})
        with self._world.outage():
            self._world.history.settle(time.monotonic() - GRACE)
            self.server.kill()
            with self._world.pause():
                self._world.history.crash()
                self._start()

    def _config(self):
        return self._world.config(self._store, self._memory, self._restore_wait)

    def _launch(self, restore_wait):
        self._restore_wait = restore_wait
        self.server = self._case.server = self._case.slabcached(
            "-P", "pid", config=self._config(), port=self._world.ports["default"])

    def _start(self):
        self._launch(restore_wait="off")
        restore = self._case.api("GET", "/snapshot")["restore"]
        self._case.assertNotIn("damaged", self.server.log())
        self._world.count({"items restored": restore["restored"],
                           "items kept out": restore["changed"]})
        clients.read_every_key(self._world)

    def _connect(self, route):
        return self._world.connect(route, dialects.Text).connection
