"""Starts the server as units, charts and test harnesses start memcached."""

import concurrent.futures
import os
import pwd
import re
import signal
import socket
import ssl
import stat
import time
import unittest

import harness

NOBODY = pwd.getpwnam("nobody")
# What memcached's stock unit leaves of root.
STOCK_UNIT = ["setpriv", "--bounding-set=-all,+setuid,+setgid,+sys_resource"]
NOOP = 0x0a


class Case(harness.TestCase):
    def make_certificate(self):
        """Writes cert.pem and key.pem, and returns the flags that use them."""
        made = harness.run("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                           "-nodes", "-subj", "/CN=localhost", "-keyout", "key.pem", "-out",
                           "cert.pem", program="openssl", cwd=self.folder)
        self.assertEqual(made.returncode, 0, made.stderr)
        return ["-Z", "-o", "ssl_chain_cert=cert.pem,ssl_key=key.pem"]

    def serve(self, *command, **options):
        server = self.start(command, **options)
        server.wait_ready()
        return server


class UnderMemcachedsName(Case):
    def setUp(self):
        self.program = self.path("memcached")
        os.symlink(harness.SLABCACHED, self.program)

    def test_version_and_help(self):
        self.assertEqual(harness.run("-V", program=self.program).stdout, "memcached 1.6.45\n")
        self.assertRegex(harness.run("-h", program=self.program).stdout,
                         r"^memcached 1.6.45\nThis is slabcached \d")

    def test_only_that_name_listens_on_every_interface(self):
        alone = ["unshare", "--net"]
        if harness.run(*alone[1:], "true", program=alone[0]).returncode != 0:
            self.skipTest("this user cannot make a network namespace")
        for program, address in [(self.program, "00000000"), (harness.SLABCACHED, "0100007F")]:
            server = self.serve(*alone, program)
            with open(f"/proc/{server.pid}/net/tcp") as table:
                self.assertEqual(re.findall(r"(\w+):2BCB ", table.read()), [address])
            self.assertEqual("no -l was given" in server.log(), program != self.program)

    def test_what_templates_leave_behind_is_ignored_with_a_warning(self):
        port = harness.free_port()
        server = self.serve(self.program, "-l", harness.HOST, ">>", "x.log", "2>&1",
                            "-m 256 -I 5m", "-p", port)
        settings = server.connect(port).stats("settings")
        self.assertEqual([settings["maxbytes"], settings["item_size_max"]],
                         [str(256 << 20), str(1 << 20)])
        self.assertEqual(re.findall('warning: "(.*)" .* ignored', server.log()),
                         [">>", "x.log", "2>&1", "-I 5m"])


@unittest.skipUnless(os.geteuid() == 0, "only root can change its user")
class UnderTheStockUnit(Case):
    def setUp(self):
        os.chmod(self.folder, 0o755)
        os.mkdir(self.path("run"), 0o700)
        self.give("run")
        self.socket = self.path("run/m.sock")

    def give(self, name, mode=0o700, group=NOBODY.pw_gid):
        os.chown(self.path(name), NOBODY.pw_uid, group)
        os.chmod(self.path(name), mode)

    def unit(self, *flags):
        return self.serve(*STOCK_UNIT, harness.SLABCACHED, "-u", "nobody", *flags)

    def test_the_socket_is_made_as_the_user_and_takes_its_folders_group(self):
        for mode, group in [(0o700, NOBODY.pw_gid), (0o2770, 4242)]:
            self.give("run", mode, 4242)
            server = self.unit("-s", self.socket, "-a", "770", "-P", "run/pid")
            self.assertEqual(server.connect(self.socket).set("k", "v"), b"STORED\r\n")
            file = os.stat(self.socket)
            self.assertEqual([file.st_uid, file.st_gid, stat.S_IMODE(file.st_mode)],
                             [NOBODY.pw_uid, group, 0o770])
            self.assertEqual(sorted(os.listdir(self.path("run"))), ["m.sock", "pid"])
            # The next start finds the file of this one.
            server.kill()

    def test_another_users_socket_is_replaced_only_once_it_is_abandoned(self):
        # The kernel's list is searched by name, so no other test may use this one.
        path = self.path(f"run/{os.path.basename(self.folder)}.sock")
        with socket.socket(socket.AF_UNIX) as other:
            other.bind(path)
            os.chmod(path, 0o700)
            result = harness.run(*STOCK_UNIT[1:], harness.SLABCACHED, "-u", "nobody", "-s", path,
                                 program=STOCK_UNIT[0])
            self.assertIn("Permission denied", result.stderr)
            self.assertEqual([result.returncode, os.stat(path).st_uid], [1, 0])
        self.assertEqual(self.unit("-s", path).connect(path).set("k", "v"), b"STORED\r\n")

    def test_files_that_only_the_user_can_read(self):
        tls = self.make_certificate()
        self.write("users", "app:pw\n")
        self.write("c.toml", "threads = 1\n")
        for name in ["users", "key.pem", "c.toml"]:
            self.give(name, 0o400)
        server = self.unit("-Y", "users", "--config", "c.toml", *tls, "-l",
                           f"{harness.HOST}:{harness.free_port()},unix:{self.socket}")
        self.assertEqual(server.connect(self.socket).set("auth", "app pw"), b"STORED\r\n")

    def test_files_and_folders_of_roots_own_still_serve(self):
        os.chmod(self.write("users", "app:pw\n"), 0o400)
        server = self.serve(harness.SLABCACHED, "-u", "nobody", "-Y", "users", "-s", "top.sock")
        self.assertEqual(server.connect(self.path("top.sock")).set("a", "app pw"), b"STORED\r\n")
        self.assertEqual(os.stat(self.path("top.sock")).st_uid, NOBODY.pw_uid)

    def test_a_file_that_neither_can_read_is_named(self):
        os.chmod(self.write("users", "app:pw\n"), 0)
        result = harness.run(*STOCK_UNIT[1:], harness.SLABCACHED, "-u", "nobody", "-Y", "users",
                             "-s", self.socket, program=STOCK_UNIT[0], cwd=self.folder)
        self.assertEqual(result.returncode, 64)
        self.assertIn("users: Permission denied", result.stderr)


class Listeners(Case):
    def test_a_socket_serves_from_the_moment_that_it_appears(self):
        for _ in range(5):
            server = self.slabcached("-s", "m.sock", "-e", "memory", port=None, wait=False)
            deadline = time.monotonic() + harness.TIMEOUT
            while not os.path.exists(self.path("m.sock")) and time.monotonic() < deadline:
                pass
            self.assertEqual(server.connect(self.path("m.sock")).set("k", "v"), b"STORED\r\n")
            server.stop()

    def test_free_ports_are_written_to_a_file_and_outlast_a_reload(self):
        server = self.slabcached("-p", -1, "-U", -1, port=None,
                                 env={**os.environ, "MEMCACHED_PORT_FILENAME": "ports"})
        with open(self.path("ports")) as file:
            ports = re.fullmatch(r"TCP INET: (\d+)\nUDP INET: (\d+)\n", file.read())
        self.assertIn(f"is on udp:127.0.0.1:{ports[2]}\n", server.log())
        self.assertIn("reloaded", server.reload())
        self.assertEqual(server.connect(int(ports[1])).stats("settings")["tcpport"], "-1")

    def test_each_has_its_own_protocol(self):
        text, binary, either = (harness.free_port() for _ in range(3))
        server = self.slabcached(
            "-B", "binary", "-l", f"proto[ascii]:tag_tools_:127.0.0.1:{text},"
            f"tag[a]:127.0.0.1:{binary};proto[negotiating]:127.0.0.1:{either}", port=None)
        for port in [text, either]:
            self.assertIsNone(server.connect(port).get("k"))
        for port in [binary, either]:
            self.assertEqual(server.connect(port).ask_binary(NOOP), 0)
        self.assertEqual(server.connect(text).ask(harness.binary_request(NOOP) + b"\r\n"),
                         b"CLIENT_ERROR bad command line format\r\n")
        wrong = server.connect(binary)
        wrong.send("version\r\n" * 3)
        self.assertTrue(wrong.closed())

    def test_mtls_demands_a_certificate_and_btls_never_does(self):
        tls = self.make_certificate()
        anonymous, known = (ssl.create_default_context(cafile=self.path("cert.pem")) for _ in "ab")
        known.load_cert_chain(self.path("cert.pem"), self.path("key.pem"))

        def ask(port, context, session=None):
            """The session, or None if the client is refused."""
            try:
                with context.wrap_socket(socket.create_connection((harness.HOST, port)),
                                         server_hostname="localhost", session=session) as stream:
                    stream.sendall(b"mn\r\n")
                    return stream.session if stream.recv(9) == b"MN\r\n" else None
            except OSError:
                return None

        for mode in [0, 2]:
            basic, mutual, unmarked = (harness.free_port() for _ in range(3))
            self.slabcached(
                *tls, "-o", f"ssl_ca_cert=cert.pem,ssl_verify_mode={mode},ssl_session_cache", "-l",
                f"btls:127.0.0.1:{basic},mtls:127.0.0.1:{mutual},127.0.0.1:{unmarked}", port=None)
            session = ask(basic, anonymous)
            self.assertIsNotNone(session)
            self.assertIsNotNone(ask(mutual, known))
            # Nor does a session from the open listener get it in.
            for offered in [None, session]:
                self.assertIsNone(ask(mutual, anonymous, offered))
                self.assertEqual(ask(unmarked, anonymous, offered) is None, mode == 2)


class Memory(Case):
    def test_a_memory_file_keeps_the_cache_over_a_clean_stop_alone(self):
        server = self.slabcached("-e", "memory_file")
        server.connect().set("k", "v")
        self.assertEqual(server.connect().stats("settings")["memory_file"], "memory_file")
        server.stop(signal.SIGUSR1)
        self.assertTrue(os.path.isdir(self.path("memory_file.snapshots")))
        server = self.slabcached("-e", "memory_file")
        self.assertEqual(server.connect().get("k"), b"v")
        server.kill()
        self.assertIsNone(self.slabcached("-e", "memory_file").connect().get("k"))

    @unittest.skipIf(harness.sanitized(), "a sanitizer's memory hides the server's")
    def test_large_values_stay_within_a_charts_cap(self):
        server = self.slabcached("-m", 128, "-I", "2m", "-t", 4)
        # Small requests bring each worker's receive buffers into memory.
        for connection in [server.connect() for _ in range(4)]:
            for _ in range(300):
                connection.set("small", "v")
        value = memoryview(b"v" * 1_900_000)

        def store(client):
            with harness.Connection(server.port) as connection:
                replies = set()
                for turn in range(10):
                    size = 200_000 + (client * 10 + turn) * 104_729 % 1_700_000
                    connection.send(f"set k{client}.{turn} 0 0 {size}\r\n")
                    connection.socket.sendall(value[:size])
                    replies.add(connection.ask("\r\n"))
                return replies

        with concurrent.futures.ThreadPoolExecutor(50) as clients:
            self.assertEqual(set().union(*clients.map(store, range(50))), {b"STORED\r\n"})
        self.assertGreater(server.resident_bytes("VmHWM"), 128 << 20)
        self.assertLess(server.resident_bytes("VmHWM"), 1.2 * (128 << 20))
