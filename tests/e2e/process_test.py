"""The server as a process: flags, refusals, signals, the log and the service manager."""

import os
import pwd
import resource
import signal
import socket
import subprocess
import unittest

import harness

# memcached decides which of these are good. The few on which we differ are in the docs.
FLAGS = """-m 0|-m 1|-m 2|-m abc|-c 0|-c abc|-t 0|-t -1|-f 1|-f 1.001|-f 100|-f abc|-n 0|-n 1|-R 0
|-b 0|-B foo|-B ascii|-I 1023|-I 512k|-I 2M|-I 32m|-I 33m|-I 1025m -m 4096|-I 1k -o slab_chunk_max=1
|-D ab|-S -B ascii|-Y none|-Y users|-Y users -B binary|-Y junk|-Z|-N 0|-N 9|-L|--bogus|--memory=5
|--disable-watch|--max-reqs-per-event=3|--extended=modern|-o bogus|-o no_modern|-o hashpower
|-o hashpower=11|-o hashpower=16|-o hashpower=33|-o tail_repair_time=5|-o tail_repair_time=10
|-o hash_algorithm=x|-o hash_algorithm=murmur3|-o lru_crawler_sleep=1000001|-o lru_crawler_tocrawl=x
|-o hot_lru_pct=0|-o hot_lru_pct=40|-o hot_lru_pct=41|-o warm_lru_pct=60|-o warm_lru_pct=61
|-o hot_max_factor=0|-o temporary_ttl=0|-o temporary_ttl=5,no_lru_maintainer|-o idle_timeout
|-o slab_chunk_max=3|-o slab_chunk_max=16|-o watcher_logbuf_size=x|-o worker_logbuf_size=0
|-o slab_automove|-o slab_automove=3|-o slab_automove_ratio=2|-o slab_automove_window=2
|-o slab_sizes=100-200-300|-o slab_sizes=300-200|-o read_buf_mem_limit=0|-o read_buf_mem_limit=x
|-o ssl_verify_mode=4|-o ssl_min_version=4|-o ext_page_size=64|-o proxy_config=x
|-o no_slab_reassign,no_slab_automove,no_maxconns_fast,no_hashexpand,track_sizes,no_lru_crawler"""


def status_of(pid):
    with open(f"/proc/{pid}/status") as status:
        return dict(line.split(":", 1) for line in status)


class StartTest(harness.TestCase):
    def test_flags_pass_the_same_checks_as_in_memcached(self):
        self.write("users", "a:b\n")
        self.write("junk", "ab\n")
        for flags in map(str.split, FLAGS.split("|")):
            with self.subTest(flags=flags):
                theirs = self.memcached(*flags, wait=False)
                harness.wait_until(lambda: theirs.process.poll() or harness.accepts(theirs.port))
                refused = theirs.process.poll()
                theirs.stop(signal.SIGKILL, refused or -signal.SIGKILL)
                ours = harness.run("--check-config", *flags, cwd=self.folder)
                self.assertEqual(ours.returncode, 64 if refused else 0, ours.stderr)

    def test_help_and_version(self):
        self.assertRegex(harness.run("-V").stdout, r"^slabcached \d+\.\d+\.\d+\n$")
        self.assertIn("-m, --memory-limit=MB", harness.run("--help").stdout)

    def test_a_bad_config_is_named_and_stops_the_start(self):
        path = self.write("bad.toml", '[tenants.a]\n"lim\\u001bit" = 1\n')
        for flags in (["--check-config"], []):
            result = harness.run("--config", path, "-p", harness.free_port(), *flags)
            self.assertEqual(result.returncode, 64)
            self.assertIn("bad.toml:2: tenants.a.lim\\x1bit: unknown key", result.stderr)

    def test_a_port_in_use_is_named_with_its_line(self):
        with socket.create_server((harness.HOST, 0)) as taken:
            port = taken.getsockname()[1]
            path = self.write("c.toml", f"[tenants.a]\nlisten = {port}\n")
            self.assertEqual(harness.run("--config", path, "--check-config").returncode, 0)
            for flags in ([], ["-d"]):
                result = harness.run("--config", path, *flags)
                self.assertEqual(result.returncode, 1)
                self.assertRegex(result.stderr, f"c.toml:2: tenants.a.listen: .*{port}.*in use")

    def test_the_example_config_is_good(self):
        with open("scripts/example.toml") as example:
            path = self.write("example.toml", example.read())
        self.write("admin.token", "token\n")
        self.write("sessions.secret", "secret\n")
        result = harness.run("--config", path, "--check-config")
        self.assertEqual((result.stdout, result.stderr), ("ok: 4 tenants in 256MiB\n", ""))

    def test_vv_prints_the_classes(self):
        log = self.slabcached("-vv", "-n", 64).log()
        self.assertIn("\nslab class   1: chunk size        96 perslab   10922\n", log)
        self.assertIn("\nslab class  14: chunk size      1856 perslab     564\n", log)

    def test_the_limit_on_descriptors_is_raised_or_named(self):
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        server = self.slabcached(
            "-c", 500, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, hard)))
        self.assertGreater(resource.prlimit(server.pid, resource.RLIMIT_NOFILE)[0], 500)
        self.assertNotIn("descriptors", server.log())
        if hard < 100_000_000:
            self.assertIn("cannot be raised", self.slabcached("-c", 100_000_000).log())

    @unittest.skipUnless(os.geteuid() == 0, "only root can change its user")
    def test_u_gives_up_root(self):
        os.chmod(self.folder, 0o777)
        server = self.slabcached("-u", "nobody", "-s", "s.sock", "-a", "770", port=None)
        nobody = pwd.getpwnam("nobody").pw_uid
        self.assertEqual(status_of(server.pid)["Uid"].split(), [str(nobody)] * 4)
        socket_file = os.stat(self.path("s.sock"))
        self.assertEqual((socket_file.st_uid, socket_file.st_mode & 0o777), (nobody, 0o770))
        self.assertIn("no user", harness.run("-u", "no such user", "--check-config").stderr)

    def test_memory_and_core_flags_leave_it_serving(self):
        server = self.slabcached("-k", "-r", "-L")
        self.assertEqual(server.connect().set("key", "value"), b"STORED\r\n")
        soft, hard = resource.prlimit(server.pid, resource.RLIMIT_CORE)
        self.assertEqual(soft, hard)

    def test_a_daemon_is_ready_when_its_parent_exits(self):
        port = harness.free_port()
        self.assertEqual(harness.run("-d", "-P", "pid", "-p", port, cwd=self.folder).returncode, 0)
        with open(self.path("pid")) as file:
            pid = int(file.read())
        try:
            with harness.Connection(port) as connection:
                self.assertEqual(connection.set("key", "value"), b"STORED\r\n")
            self.assertEqual(os.getsid(pid), pid)
        finally:
            os.kill(pid, signal.SIGTERM)
        harness.wait_until(lambda: not os.path.exists(self.path("pid")), "the pid file to go")


class RunningTest(harness.TestCase):
    def test_each_way_to_stop_is_clean_and_keeps_the_last_write(self):
        last = None
        for way in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1, None):
            server = self.slabcached("-A", "--snapshot-dir", "saved", "-s", "s.sock", port=None)
            connection = server.connect(self.path("s.sock"))
            self.assertEqual(connection.get("key"), last)
            last = str(way).encode()
            connection.set("key", last)
            connection.send("set unfinished 0 0 100\r\nhalf" if way else "shutdown\r\n")
            server.stop(way)
            self.assertFalse(os.path.exists(self.path("s.sock")))
        self.assertEqual(self.slabcached("--snapshot-dir", "saved").connect().get("key"), last)

    def test_a_stop_during_the_start_leaves_the_snapshot(self):
        def arrive_with_sigterm_pending():
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
            os.kill(os.getpid(), signal.SIGTERM)

        server = self.slabcached("--snapshot-dir", "saved")
        server.connect().fill(50_000, 10)
        server.stop()
        server = self.slabcached("--snapshot-dir", "saved", wait=False,
                                 preexec_fn=arrive_with_sigterm_pending)
        server.stop(None)
        self.assertNotIn("ready to serve", server.log())
        server = self.slabcached("--snapshot-dir", "saved")
        self.assertEqual(server.connect().stats()["curr_items"], "50000")

    def test_a_failed_final_save_exits_with_an_error(self):
        server = self.slabcached(config='[snapshot]\npath = "saved"\nstore = "file"')
        server.connect().set("key", os.urandom(500_000))
        resource.prlimit(server.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
        server.stop(status=1)
        self.assertIn("the final save failed", server.log())

    def test_the_service_manager_hears_of_each_phase(self):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
            manager.bind(self.path("notify"))
            manager.settimeout(harness.TIMEOUT)

            def expect(*states):
                for state in states:
                    while not manager.recv(4096).startswith(state):
                        pass

            server = self.slabcached("--snapshot-dir", "saved", wait=False,
                                     env={**os.environ, "NOTIFY_SOCKET": self.path("notify")})
            expect(b"EXTEND_TIMEOUT_USEC=", b"READY=1")
            self.assertIsNone(server.connect().get("key"))
            server.signal(signal.SIGHUP)
            expect(b"RELOADING=1", b"READY=1")
            server.stop()
            expect(b"STOPPING=1", b"EXTEND_TIMEOUT_USEC=")

    def test_a_log_that_nobody_reads_stops_neither_requests_nor_the_exit(self):
        server = self.slabcached("-vv", wait=False, stderr=subprocess.PIPE)
        self.addCleanup(server.process.stderr.close)
        self.assertTrue(any(b"ready to serve" in line for line in server.process.stderr))
        # Fill the pipe from here, so that the test does not depend on how much -vv says.
        pipe = os.open(f"/proc/{server.pid}/fd/2", os.O_WRONLY | os.O_NONBLOCK)
        self.addCleanup(os.close, pipe)
        with self.assertRaises(BlockingIOError):
            while True:
                os.write(pipe, b"x")
        server.signal(signal.SIGHUP)
        server.connect().fill(5000, 10)
        server.stop()
