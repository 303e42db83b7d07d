"""Upgrade in place: what passes to the new process, and what happens when a step goes wrong."""

import concurrent.futures
import contextlib
import os
import resource
import shutil
import signal
import socket
import ssl
import struct
import time

import admin
import harness


class Case(admin.TestCase):
    def launch(self, config="", *flags, prefix=(), wait=True, **options):
        """Starts a server by a relative path, which tests can point at another program."""
        self.port, self.admin_port = harness.free_port(), harness.free_port()
        self.write("admin.token", admin.TOKEN)
        self.configure(config)
        self.install(harness.SLABCACHED)
        return self.relaunch(*flags, prefix=prefix, wait=wait, **options)

    def relaunch(self, *flags, prefix=(), wait=True, **options):
        self.server = self.start(
            [*prefix, "./program", f"--io={harness.IO}", "-p", self.port, "-c", 4000, "--config",
             "c.toml", "--admin", f"{harness.HOST}:{self.admin_port}", "--admin-token-file",
             "admin.token", "-P", "pid", *flags], self.port, **options)
        if wait:
            try:
                self.server.wait_ready()
            except AssertionError:
                if "io_uring is not available" in self.server.log():
                    self.server.stop(None, status=1)
                    self.skipTest("this machine forbids io_uring")
                raise
        return self.server

    def configure(self, config):
        self.write("c.toml", "max_item_size = '1MiB'\n" + config)

    def install(self, program):
        os.symlink(program, self.path("program.new"))
        os.rename(self.path("program.new"), self.path("program"))

    def install_script(self, text):
        script = self.write("script", f"#!/bin/sh\n{text}\n")
        os.chmod(script, 0o755)
        self.install(script)

    def slabctl(self, *words):
        return harness.run("--admin", f"{harness.HOST}:{self.admin_port}", "--token-file",
                           self.path("admin.token"), *words, program=admin.SLABCTL)

    def upgrade_in_background(self):
        pool = self.enterContext(concurrent.futures.ThreadPoolExecutor(1))
        return pool.submit(self.call, "POST", "/api/v1/upgrade")

    def freeze_midway(self):
        """Stops the old process just after the point of no return, and returns its id."""
        old = self.pid_in_file()
        os.kill(old, signal.SIGUSR2)
        deadline = time.monotonic() + harness.TIMEOUT
        while self.pid_in_file() == old:
            self.assertLess(time.monotonic(), deadline)
        os.kill(old, signal.SIGSTOP)
        self.server.pid = self.pid_in_file()
        return old


class ConnectionsTest(Case):
    def test_connections_pass_in_whatever_state(self):
        udp_port = harness.free_port()
        hashed = harness.run("hash-password", program=admin.SLABCTL, input="secret").stdout.strip()
        tenants = (f"[tenants.vault]\npassword_hash = '{hashed}'\n"
                   "[tenants.slow]\nlisten = ['unix:s.sock']\nmax_requests_per_second = 40\n")
        server = self.launch(f"threads = 2\n{tenants}[tenants.gone]\npassword = 'bye'",
                             "-U", udp_port)
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        idle = [server.connect() for _ in range(min(1100, most - 100))]
        plain, half_set, half_get, refused, stalled, binary, vault, doomed, watch, guess = idle[:10]
        large = os.urandom(900_000)
        plain.set("large", large)
        plain.set("a", "1")
        cas = plain.ask("gets a\r\n", b"END\r\n").split()[4]
        self.assertEqual(vault.set("x", "vault secret"), b"STORED\r\n")
        vault.set("a", "mine")
        doomed.set("x", "gone bye")
        self.assertEqual(watch.ask("watch deletions\r\n"), b"OK\r\n")
        half_set.send("set half 0 0 4\r\nab")
        half_get.send(b"gets " + b"missing " * 3000 + b"a ")
        self.assertEqual(half_get.read_until(b"1\r\n").split()[:2], [b"VALUE", b"a"])
        refused.send(b"set huge 0 0 2000000\r\n" + b"x" * 1000)
        stalled.send("get large\r\n" * 20 + "quit\r\n")
        request = harness.binary_request(0x00, b"a")
        binary.ask_binary(0x0a)
        binary.send(request[:10])
        throttled = server.connect(self.path("s.sock"))
        throttled.send("mn\r\nget k\r\n" * 30)
        # The later ones wait for their turn.
        guess.send("set x 0 0 11\r\nvault wrong\r\n" * 4 + "set x 0 0 12\r\nvault secret\r\n")

        self.configure(f"threads = 3\n{tenants}")
        old = server.pid
        report = self.upgrade()
        self.assertEqual((report["connections"], report["closed_connections"]), (len(idle) + 1, 0))
        stats = plain.stats()
        self.assertEqual((int(stats["pid"]), stats["threads"]), (report["pid"], "3"))
        self.assertNotEqual(report["pid"], old)

        self.assertEqual(half_set.ask("cd\r\n"), b"STORED\r\n")
        self.assertEqual(plain.get("half"), b"abcd")
        self.assertEqual(half_get.ask("a\r\n", b"END\r\n").split()[-3:], [cas, b"1", b"END"])
        self.assertIn(b"too large", refused.ask(b"x" * 1_999_000 + b"\r\n"))
        for _ in range(20):
            self.assertEqual(stalled.line(), b"VALUE large 0 900000\r\n")
            self.assertEqual(stalled.read(len(large) + 7), large + b"\r\nEND\r\n")
        binary.send(request[10:])
        self.assertEqual(struct.unpack(">6xH8xQ", binary.read(24)), (0, int(cas)))
        self.assertEqual(vault.get("a"), b"mine")
        self.assertTrue(doomed.closed())
        self.assertEqual([guess.line()[:6] for _ in range(5)], [b"CLIENT"] * 4 + [b"STORED"])
        self.assertEqual(guess.get("a"), b"mine")
        self.assertEqual(throttled.read(30 * 9), b"MN\r\nEND\r\n" * 30)
        self.assertEqual(plain.ask(b"cas a 0 0 1 %b\r\n2\r\n" % cas), b"STORED\r\n")
        plain.ask("delete half\r\n")
        self.assertIn(b"key=half", watch.line())
        self.assertEqual({each.ask("mn\r\n") for each in idle[10:]}, {b"MN\r\n"})
        self.assertIsNone(server.connect(self.path("s.sock")).get("k"))
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
            udp.settimeout(harness.TIMEOUT)
            udp.sendto(struct.pack(">4H", 7, 0, 1, 0) + b"get a\r\n", (harness.HOST, udp_port))
            self.assertEqual(udp.recv(1000)[8:], b"VALUE a 0 1\r\n2\r\nEND\r\n")
        server.stop()
        self.assertEqual({"s.sock", "pid"} & set(os.listdir(self.folder)), set())

    def test_busy_clients_notice_nothing(self):
        server = self.launch()
        admin.fill(server.connect(), 20_000, 100)
        server.connect().set("n", 0)
        done = []

        def work(reconnects):
            count, connection = 0, harness.Connection(self.port)
            while not done:
                if reconnects:
                    connection.close()
                    connection = harness.Connection(self.port)
                count += 1
                key = f"key{count * 7919 % 20_000}"
                connection.send(f"incr n 1\r\nadd {key} 0 0 1\r\nx\r\nmg {key} s\r\n")
                self.assertTrue(connection.line().strip().isdigit())
                self.assertEqual(connection.read_until(b"s100\r\n"), b"NOT_STORED\r\nHD s100\r\n")
            connection.close()
            return count

        with concurrent.futures.ThreadPoolExecutor(3) as pool:
            workers = [pool.submit(work, each) for each in (False, False, True)]
            try:
                for _ in range(3):
                    self.assertGreater(self.upgrade()["connections"], 0)
            finally:
                done.append(True)
        self.assertEqual(int(server.connect().get("n")), sum(each.result() for each in workers))

    def test_tls_closes_between_requests(self):
        harness.run("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                    "-nodes", "-subj", "/CN=localhost", "-keyout", "key.pem", "-out", "cert.pem",
                    program="openssl", cwd=self.folder)
        tls = ssl.create_default_context(cafile=self.path("cert.pem"))
        server = self.launch("", "-Z", "-o", "ssl_chain_cert=cert.pem,ssl_key=key.pem")
        idle, busy = server.connect(tls=tls), server.connect(tls=tls)
        busy.ask("mn\r\nset k 0 0 4\r\nab")
        outcome = self.upgrade_in_background()
        server.wait_for_log("upgrade: waiting for 1 connection")
        self.assertEqual(busy.ask("cd\r\n"), b"STORED\r\n")
        self.assertEqual(outcome.result().json["closed_connections"], 2)
        self.assertTrue(busy.closed() and idle.closed())
        self.assertEqual(server.connect(tls=tls).get("k"), b"abcd")

    def test_the_old_process_serves_on_if_the_new_one_dies_in_the_pause(self):
        server = self.launch("[snapshot]\npath = 'saved'\nstore = 'file'")
        plain, half, dump = server.connect(), server.connect(), server.connect()
        admin.fill(plain, 40_000, 1, "k" * 200)
        half.ask("mn\r\nset half 0 0 4\r\nab")
        self.assertEqual(dump.ask("lru_crawler metadump all\r\n"), b"OK\r\n")
        outcome = self.upgrade_in_background()
        server.wait_for_log("upgrade: waiting for 1 connection")
        os.kill(harness.children(server.pid)[0], signal.SIGKILL)
        self.assertEqual(dump.read_until(b"END\r\n").count(b"key="), 40_000)
        self.assertEqual(outcome.result().status, 409)
        self.assertIn("was ended by SIGKILL", outcome.result().text)
        self.assertEqual(half.ask("cd\r\n"), b"STORED\r\n")
        self.assertEqual(server.connect().get("half"), b"abcd")
        self.assertEqual(self.slabctl("snapshot", "save").returncode, 0)
        self.assertEqual(self.upgrade()["items"], 40_001)


class ConfigTest(Case):
    def test_each_failure_has_its_cause_and_changes_nothing(self):
        server = self.launch("[snapshot]\npath = 'saved'\nstore = 'file'")
        client = server.connect()
        client.set("k", "v")

        def fails(cause, *flags):
            result = self.slabctl("upgrade", *flags)
            self.assertEqual(result.returncode, 1, result.stdout)
            self.assertRegex(result.stderr, cause)
            self.assertEqual((client.get("k"), self.pid_in_file()), (b"v", server.pid))
            self.assertEqual(harness.children(server.pid), [])

        self.assertEqual(self.call("POST", "/api/v1/upgrade", token=None).status, 401)
        fails("timeout is a time", "--timeout", "soon")
        self.configure("bogus = 1")
        fails("c.toml:2: bogus: unknown key")
        self.write("c.toml", "")
        fails("c.toml: is empty")
        self.configure("[snapshot]\npath = 'saved'\nstore = 'rocksdb'")
        fails('has the "file" store|unknown snapshot store|RocksDB')
        with socket.create_server((harness.HOST, 0)) as taken:
            self.configure(f"[tenants.a]\nlisten = {taken.getsockname()[1]}")
            fails("in use")
        if os.geteuid() == 0:
            self.configure("user = 'nobody'")
            fails("`user` changes only with a restart")
        self.configure("")
        self.install("/usr/bin/memcached")
        fails("cannot take over from a running server")
        self.install(self.path("c.toml"))
        fails("cannot run .*program: Permission denied")
        self.install_script("sleep 100")
        fails("did not answer in time", "--timeout", "100ms")
        self.install_script("echo upgrade protocols: 98 99")
        fails("speaks the versions 98 99")
        self.install_script('[ $# = 1 ] && echo upgrade protocols: 1 || exit 7')
        fails("exited with status 7")
        self.install_script('[ $# = 1 ] && echo upgrade protocols: 1 || exec sleep 100')
        fails("did not answer in time", "--timeout", "300ms")
        self.install(harness.SLABCACHED)
        self.assertRegex(self.slabctl("upgrade").stdout, r"^Upgraded to .* 1 items and 1 conn")

    def test_listeners_routes_and_settings_change(self):
        first, second = harness.free_port(), harness.free_port()
        server = self.launch(f"[tenants.a]\nlisten = [{first}, 'unix:old.sock']\nprefix = 'a:'")
        shared, own = server.connect(), server.connect(first)
        self.api("POST", "/tenants", {"name": "added", "prefix": "added:"}, status=201)
        for key in ("a:1", "added:1", "b:1"):
            shared.set(key, "shared")
        own.set("b:1", "older")
        self.configure(f"memory = '80MiB'\n[tenants.a]\nlisten = [{second}]\nprefix = 'b:'")
        self.upgrade()
        self.assertEqual([shared.get(key) for key in ("a:1", "added:1", "b:1")],
                         [None, b"shared", None])
        self.assertEqual((own.get("a:1"), server.connect(second).get("a:1")), (b"shared",) * 2)
        self.assertEqual(self.api("GET", "/status")["memory_bytes"], 80 << 20)
        self.assertFalse(harness.accepts(first) or os.path.exists(self.path("old.sock")))

    def test_what_a_client_has_set_holds(self):
        client = self.launch().connect()
        client.ask("cache_memlimit 100\r\n")
        self.upgrade()
        self.assertEqual(int(client.stats()["limit_maxbytes"]), 100 << 20)


class SnapshotTest(Case):
    ITEMS = 60_000

    def launch_saved(self, store="file"):
        self.launch(f"[snapshot]\npath = 'saved'\nstore = '{store}'")
        client = self.server.connect()
        admin.fill(client, self.ITEMS, 100)
        self.assertEqual(self.slabctl("snapshot", "save").returncode, 0)
        return client

    def crash_after_a_second(self):
        time.sleep(1)
        self.server.kill()
        return self.relaunch().connect()

    def test_a_crash_just_afterwards_is_warm_and_not_stale(self):
        client = self.launch_saved("rocksdb")
        self.upgrade()
        client.set("key0", "before")
        old = self.freeze_midway()
        client.set("key1", "during")
        os.kill(old, signal.SIGCONT)
        self.server.wait_for_log("items have arrived", 2)
        client.set("key2", "after")
        client.ask("delete key3\r\n")
        self.assertEqual(self.server.log().count("saving to"), 1)
        client = self.crash_after_a_second()
        self.assertEqual([client.get(f"key{n}") for n in range(4)],
                         [b"before", b"during", b"after", None])
        self.assertEqual(int(client.stats()["curr_items"]), self.ITEMS - 1)

    def test_nothing_is_stale_if_the_old_process_dies_midway(self):
        client = self.launch_saved()
        self.upgrade()
        client.set("key0", "before")
        old = self.freeze_midway()
        client.set("key1", "during")
        if "items have arrived" not in self.server.log().rpartition("upgrade: starting")[2]:
            self.assertIn("still arriving", self.api("POST", "/upgrade", status=409)["error"])
        os.kill(old, signal.SIGKILL)
        self.assertIn(client.get("key0"), (b"before", None))
        self.assertEqual(client.get("key1"), b"during")
        client.send("".join(f"delete key{n} noreply\r\n" for n in range(2, 1000)) + "mn\r\n")
        client.line()
        client = self.crash_after_a_second()
        self.assertIn(client.get("key0"), (b"before", None))
        self.assertIn(client.get("key1"), (b"during", None))
        self.assertEqual({client.get(f"key{n}") for n in range(2, 1000)}, {None})

    def test_nothing_is_stale_if_both_die_with_the_folder_on_its_way(self):
        client = self.launch_saved()
        self.upgrade()
        old = self.freeze_midway()
        client.set("key1", "during")
        time.sleep(1)
        for pid in (self.server.pid, old):
            os.kill(pid, signal.SIGKILL)
        self.server.stop(None, 128 + signal.SIGKILL)
        self.assertIn(self.relaunch().connect().get("key1"), (b"during", None))

    def test_a_stop_midway_saves_everything(self):
        self.launch_saved()
        old = self.freeze_midway()
        self.server.signal(signal.SIGTERM)
        os.kill(old, signal.SIGCONT)
        self.server.stop(None)
        self.assertEqual(int(self.relaunch().connect().stats()["curr_items"]), self.ITEMS)

    def test_a_folder_that_is_left_keeps_nothing_stale(self):
        client = self.launch_saved()
        self.configure("[snapshot]\npath = 'other'\nstore = 'file'")
        self.upgrade()
        client.set("key0", "new")
        self.server.stop()
        self.assertEqual(int(self.relaunch().connect().stats()["curr_items"]), self.ITEMS)
        self.server.stop()
        self.configure("[snapshot]\npath = 'saved'")
        self.assertIsNone(self.relaunch().connect().get("key0"))


class ProcessTest(Case):
    def end_afterwards(self, pid):
        def end():
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        self.addCleanup(end)

    def test_the_first_process_stands_in_for_the_server(self):
        server = self.launch()
        second = self.upgrade()["pid"]
        server.signal(signal.SIGUSR2)
        server.wait_for_log("upgraded:", 2)
        harness.wait_until(lambda: not harness.runs(second))
        self.assertIn("reloaded", server.reload())
        third = self.pid_in_file()
        self.end_afterwards(third)
        server.stop(signal.SIGKILL, -signal.SIGKILL)
        harness.wait_until(lambda: not harness.runs(third))
        self.assertIn("stopped", server.log())

    def test_systemd_is_told_of_the_new_process(self):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.bind(self.path("notify"))
            manager.settimeout(harness.TIMEOUT)
            server = self.launch(env={"NOTIFY_SOCKET": self.path("notify")})
            pid = self.upgrade()["pid"]
            self.end_afterwards(pid)
            server.stop(None)
            while manager.recv(4096) != b"MAINPID=%d" % pid:
                pass
            self.assertEqual(int(server.connect().stats()["pid"]), pid)

    def test_a_daemon_that_has_dropped_root(self):
        self.port, self.admin_port = harness.free_port(), harness.free_port()
        self.write("admin.token", admin.TOKEN)
        self.configure("")
        shutil.copy(harness.SLABCACHED, self.path("program"))
        os.chmod(self.folder, 0o777)
        self.relaunch("-d", "-u", "nobody", wait=False).stop(None)
        old = self.pid_in_file()
        self.end_afterwards(old)
        with harness.Connection(self.port) as client:
            client.set("k", "v")
            if os.geteuid() == 0:
                os.chmod(self.path("c.toml"), 0o600)
                self.assertIn("c.toml: Permission denied", self.slabctl("upgrade").stderr)
                os.chmod(self.path("c.toml"), 0o644)
            new = self.upgrade()["pid"]
            self.end_afterwards(new)
            harness.wait_until(lambda: not harness.runs(old))
            self.assertEqual((client.get("k"), self.pid_in_file()), (b"v", new))
        os.kill(new, signal.SIGTERM)
        harness.wait_until(lambda: not os.path.exists(self.path("pid")))

    def test_a_containers_first_process_refuses(self):
        unshare = ["unshare", "--user", "--pid", "--fork", "--kill-child"]
        if harness.run(*unshare[1:], "true", program="unshare").returncode != 0:
            self.skipTest("this machine allows no namespaces")
        server = self.launch(prefix=unshare)
        self.assertIn("process 1", self.api("POST", "/upgrade", status=409)["error"])
        os.kill(harness.children(server.pid)[0], signal.SIGTERM)
        server.stop(None)
