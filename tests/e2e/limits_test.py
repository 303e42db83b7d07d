"""Each limit in docs/configuration.md: what just fits works, and what is far past it is refused.

The program runs under caps on memory and CPU time, so a refusal that is costly kills it.
"""

import ctypes
import os
import pathlib
import resource
import struct

import admin
import harness
from streams import packet, read_packet

KIB, MIB = 1 << 10, 1 << 20
STORED = b"STORED\r\n"
BAD_FORMAT = b"CLIENT_ERROR bad command line format\r\n"
TOO_LARGE = b"SERVER_ERROR object too large for cache\r\n"
TOO_MANY = b"ERROR Too many open connections\r\n"
GET, SET, SASL_AUTH = 0x00, 0x01, 0x21
SUCCESS, VALUE_TOO_LARGE, INVALID, AUTH_ERROR = 0x00, 0x03, 0x04, 0x20


def capped(memory=256 * MIB):
    """Options for Popen. The pool and the threads' stacks count, even where they are not used."""
    caps = {resource.RLIMIT_CPU: 10, resource.RLIMIT_DATA: memory, resource.RLIMIT_STACK: 2 * MIB}
    if harness.sanitized():
        caps = {resource.RLIMIT_CPU: harness.TIMEOUT}

    def apply():
        for kind, most in caps.items():
            resource.setrlimit(kind, (most, most))
    return {"preexec_fn": apply}


def binary_status(connection, request):
    connection.send(request)
    return read_packet(connection)[0][5]


def announcing(request, body_size):
    """A binary request whose header promises a longer body than it has."""
    return request[:8] + struct.pack(">I", body_size) + request[12:]


class ProtocolTest(harness.TestCase):
    def serve(self, *flags, **options):
        return self.slabcached(*flags, **options, **capped())

    def test_a_key(self):
        server, key = self.serve(), b"k" * 250
        text, binary = server.connect(), server.connect()
        self.assertEqual(text.set(key, "value"), STORED)
        self.assertEqual(text.ask(b"mg %b s\r\n" % key), b"HD s5\r\n")
        for command in (b"get", b"delete", b"mg"):
            for size in (251, 16_000):
                self.assertEqual(text.ask(b"%b %b\r\n" % (command, b"k" * size)), BAD_FORMAT)
        self.assertEqual(text.ask(b"get %b\r\n" % (b"k" * 20 * MIB)), BAD_FORMAT)
        self.assertEqual(text.get(key), b"value")
        self.assertEqual(binary_status(binary, packet(GET, key)), SUCCESS)
        self.assertEqual(binary_status(binary, packet(GET, b"k" * 65_535)[:24]), INVALID)
        self.assertTrue(binary.closed())

    def test_a_line(self):
        connection = self.serve().connect()
        self.assertEqual(connection.ask(b"mg k".ljust(16 * KIB - 2) + b"\r\n"), b"EN\r\n")
        self.assertEqual(connection.ask(b"mg k".ljust(16 * KIB - 1) + b"\r\n"),
                         b"CLIENT_ERROR line too long\r\n")
        self.assertTrue(connection.closed())

    def test_a_multiget_may_be_larger_than_all_buffers(self):
        server = self.serve("-o", "read_buf_mem_limit=1")
        connection = server.connect()
        connection.set("last", "value")
        absent, before = b"%0200d " % 0 * 100_000, server.resident_bytes("VmHWM")
        self.assertEqual(connection.ask(b"get %b last\r\n" % absent, b"END\r\n"),
                         b"VALUE last 0 5\r\nvalue\r\nEND\r\n")
        if not harness.sanitized():
            self.assertLess(server.resident_bytes("VmHWM") - before, 4 * MIB)

    def test_a_value(self):
        server, value = self.serve(), os.urandom(MIB)
        text, binary = server.connect(), server.connect()
        self.assertEqual(text.set("k", value), STORED)
        self.assertEqual(text.ask(b"append k 0 0 1\r\nx\r\n"), b"NOT_STORED\r\n")
        self.assertTrue(text.get("k") == value)
        self.assertEqual(text.set("k", value + b"x"), TOO_LARGE)
        self.assertEqual(text.ask(b"ms k %d\r\n%b\r\n" % (20 * MIB, value * 20)), TOO_LARGE)
        self.assertEqual(text.ask(b"set k 0 0 %d\r\n" % (1 << 31)), BAD_FORMAT)
        self.assertIsNone(text.get("k"))
        for copies, status in ((1, SUCCESS), (20, VALUE_TOO_LARGE)):
            request = packet(SET, b"k", bytes(8), value * copies)
            self.assertEqual(binary_status(binary, request), status)

    def test_an_announced_value_takes_no_memory(self):
        server = self.serve()
        server.connect().send(b"set k 0 0 2000000000\r\nv")
        server.connect().send(announcing(packet(SET, b"k", bytes(8), b"v"), 0xffff_ffff))
        for _ in range(400):
            # The reply shows that the server has read as far as the value.
            self.assertEqual(server.connect().ask(b"mn\r\nms k %d\r\nv" % MIB), b"MN\r\n")
        self.assertEqual(server.connect().set("k", "value"), STORED)

    def test_an_opaque_token(self):
        connection = self.serve().connect()
        self.assertEqual(connection.ask(f"mg k O{'o' * 32}\r\n"), b"EN O%b\r\n" % (b"o" * 32))
        for size in (33, 16_000):
            self.assertEqual(connection.ask(f"mg k O{'o' * size}\r\n"),
                             b"CLIENT_ERROR opaque token too long\r\n")

    def test_a_login(self):
        password = b"p" * 1024
        server = self.serve(config=f"tenants.default.password = '{password.decode()}'")
        self.assertEqual(server.connect().set("login", b"default " + password), STORED)
        self.assertEqual(server.connect().ask(b"set login 0 0 1000000000\r\n"),
                         b"CLIENT_ERROR auth token too long\r\n")
        message = b"\0default\0" + password
        for size, status in ((16 * KIB, SUCCESS), (16 * KIB + 1, AUTH_ERROR), (MIB, AUTH_ERROR)):
            request = packet(SASL_AUTH, b"PLAIN", value=message.rjust(size, b"x"))
            self.assertEqual(binary_status(server.connect(), request), status)

    def test_connections(self):
        port = harness.free_port()
        server = self.serve("-c", 30, config=f"""
            tenants.shop = {{listen = "{harness.HOST}:{port}", max_connections = 10}}
        """)
        admitted = []
        for address, room in ((port, 10), (server.port, 20)):
            for _ in range(room):
                admitted.append(server.connect(address))
                self.assertEqual(admitted[-1].set("k", "value"), STORED)
            for _ in range(100):
                with harness.Connection(address) as refused:
                    self.assertEqual(refused.line(), TOO_MANY)
                    self.assertTrue(refused.closed())
        self.assertEqual({connection.get("k") for connection in admitted}, {b"value"})

    def test_watchers(self):
        server = self.serve()
        replies = [server.connect().ask(b"watch\r\n") for _ in range(60)]
        self.assertEqual(
            replies, [b"OK\r\n"] * 20 + [b"WATCHER_TOO_MANY log watcher limit reached\r\n"] * 40)

    def test_prefixes_in_stats_detail(self):
        connection = self.serve("-D", ":").connect()
        keys = b" ".join(b"%d:k" % number for number in range(40_000))
        self.assertEqual(connection.ask(b"get %b\r\n" % keys), b"END\r\n")
        self.assertEqual(connection.ask("stats detail dump\r\n", b"END\r\n").count(b"PREFIX"), 4096)

    def test_a_cachedump(self):
        connection = self.serve(config="learn_classes = false").connect()
        admin.fill(connection, 12_000, 1, prefix="k" * 230)
        class_id = next(iter(connection.stats("items"))).split(":")[1]
        dump = connection.ask(f"stats cachedump {class_id} 0\r\n", b"END\r\n")
        self.assertAlmostEqual(len(dump), 2 * MIB, delta=16 * KIB)


class ConfigTest(harness.TestCase):
    def check(self, config):
        path = self.write("c.toml", config)
        return harness.run("--check-config", "--config", path, **capped())

    def assert_good(self, config):
        result = self.check(config)
        self.assertEqual(result.returncode, 0, result.stderr[-500:])

    def assert_refused(self, config, cause):
        result = self.check(config)
        self.assertEqual(result.returncode, 64, result.stderr[-500:])
        self.assertIn(cause, result.stderr[-500:])
        self.assertLess(len(result.stderr), 10_000)

    def test_a_file(self):
        self.assert_good("threads = 1".ljust(4 * MIB))
        self.assert_refused("threads = 1".ljust(4 * MIB + 1), "larger than the limit of 4MiB")
        os.truncate(self.write("d/huge.toml", ""), 1 << 32)
        for key in ("auth_file", "admin.token_file", "tenants.a.password_file"):
            self.assert_refused(f"{key} = 'd/huge.toml'", "larger than the limit of 4MiB")
        self.assert_refused("tenants_dir = 'd'", "larger than the limit of 4MiB")

    def test_nesting(self):
        # No key is as deep as the limit, so up to there the complaint is another.
        self.assertNotIn("nested deeper", self.check("a = " + "[" * 8 + "]" * 8).stderr)
        for config in ("a = " + "[" * 9 + "]" * 9, "a = " + "{a=" * MIB, "a." * MIB + "a = 1"):
            self.assert_refused(config, "nested deeper than the limit of 8 levels")

    def test_tenants(self):
        def tenants(count):
            return "".join(f"tenants.t{n}.prefix = '{n}:'\n" for n in range(count - 1))
        for count in (10_001, 50_000):
            self.assert_refused(tenants(count), "more than the limit of 10000 tenants")
        if harness.sanitized():
            self.skipTest("10,000 caches are too slow and too large under a sanitizer")
        connection = self.slabcached(config=tenants(10_000), **capped(512 * MIB)).connect()
        for key in ("0:k", "9998:k", "k"):
            self.assertEqual(connection.set(key, key), STORED)
            self.assertEqual(connection.get(key), key.encode())

    def test_names_and_secrets(self):
        room_for_socket = 107 - len(os.path.realpath(self.folder) + "/")
        for config, most, cause in [
            ("[tenants.{}]", 64, "a tenant's name is 1 to 64"),
            ("tenants.a.prefix = '{}'", 249, "under 250 bytes"),
            ("tenants.a.password = '{}'", 1024, "longer than 1024 bytes"),
            ("admin.token = '{}'", 1024, "longer than 1024 bytes"),
            ("listen = 'unix:{}'", room_for_socket, "limit of 107 bytes"),
        ]:
            with self.subTest(config):
                self.assert_good(config.format("x" * most))
                self.assert_refused(config.format("x" * (most + 1)), cause)
                self.assert_refused(config.format("x" * MIB), cause)

    def test_numbers(self):
        limits = [
            ("memory", "'128GiB'", "'129GiB'", "128GiB"),
            ("max_item_size", "'1GiB'", "'1025MiB'", "1GiB"),
            ("threads", 1024, 1025, "1024"),
            ("max_connections", 100_000_000, 100_000_001, "100000000"),
            ("idle_timeout", "'3650d'", "'3651d'", "3650 days"),
        ]
        self.assert_good("".join(f"{key} = {most}\n" for key, most, _, _ in limits))
        for key, _, more, cause in limits:
            with self.subTest(key):
                self.assert_refused(f"{key} = {more}", cause)
                self.assert_refused(f"{key} = '{'9' * 1000}'", key)


class AdminTest(admin.TestCase):
    def setUp(self):
        self.serve(**capped())

    def status_of(self, request):
        return int(self.server.connect(self.admin_port).ask(request).split()[1])

    def patch(self, body, **options):
        return self.call("PATCH", "/api/v1/tenants/shop", body, **options)

    def test_a_body(self):
        self.assertEqual(self.patch(b'{"weight": 2}'.ljust(64 * KIB)).status, 200)
        for size in (64 * KIB + 1, 1 << 40):
            reply = self.patch(b"", headers={"Content-Length": size})
            self.assertEqual((reply.status, reply.json),
                             (413, {"error": "the body is larger than 64 KiB"}))

    def test_a_path(self):
        for size, status in ((512, 404), (513, 414), (30_000, 414)):
            self.assertEqual(self.call("GET", "/".ljust(size, "a")).status, status)

    def test_headers(self):
        def request(*line_sizes):
            lines = "".join("A: ".ljust(size - 2, "b") + "\r\n" for size in line_sizes)
            return f"GET /healthz HTTP/1.1\r\n{lines}\r\n"
        full = [8 * KIB] * 3
        self.assertEqual(self.status_of(request(*full, 32 * KIB - len(request(*full)))), 200)
        self.assertEqual(self.status_of(request(8 * KIB + 1)), 400)
        self.assertEqual(self.status_of(request(*[KIB] * 100)), 400)

    def test_nesting(self):
        self.assertEqual(self.patch({"listen": [f"unix:{self.path('shop')}"]}).status, 200)
        for opening, closing in ((b"[", b"]"), (b'{"a":', b"}")):
            depth = 65_000 // len(opening + closing)
            reply = self.patch(b'{"listen":%b1%b}' % (opening * depth, closing * depth))
            self.assertEqual(reply.status, 400)
            self.assertIn("listen", reply.json["error"])

    def test_keys_and_values(self):
        for settings in {"listen": [{}] * 15_000}, {str(n): 1 for n in range(5000)}:
            reply = self.patch(settings)
            self.assertEqual(reply.status, 400)
            self.assertIn("limit of 1000 keys and values", reply.json["error"])


def seal(data):
    """See docs/snapshot-format.md."""
    checksum = ctypes.CDLL("libxxhash.so.0").XXH3_64bits
    checksum.argtypes, checksum.restype = (ctypes.c_char_p, ctypes.c_size_t), ctypes.c_uint64
    return data + struct.pack("<Q", checksum(data, len(data)))


class SnapshotTest(harness.TestCase):
    def serve(self):
        return self.slabcached("-I", "8m", config="snapshot = {path = 'saved', store = 'file'}",
                               **capped())

    def save(self, value):
        server = self.serve()
        self.assertEqual(server.connect().set("k", value), STORED)
        server.stop()

    def test_a_block_stretches_to_the_largest_value(self):
        value = os.urandom(8 * MIB)
        self.save(value)
        self.assertTrue(self.serve().connect().get("k") == value)

    def test_a_block_that_claims_too_much_under_sound_checksums(self):
        # As varints: the limit, which is more than these few bytes could expand to, and 32 GiB.
        for claim in (b"\x80\x80\x80\x88\x04", b"\x80\x80\x80\x80\x80\x01"):
            self.save(os.urandom(1000))
            path = pathlib.Path(self.path("saved/snapshot.slab"))
            data = path.read_bytes()
            index, manifest, journal, _ = struct.unpack_from("<4Q", data, 24)
            header, block = data[:64], data[64:index]
            forged = seal((b"\x01" + claim).ljust(len(block) - 8))
            listing = seal(data[manifest:journal - 8].replace(block[-8:], forged[-8:]))
            path.write_bytes(header + forged + data[index:manifest] + listing + data[journal:])
            server = self.serve()
            self.assertIn("it does not decompress", server.log())
            self.assertIsNone(server.connect().get("k"))
            server.stop()
