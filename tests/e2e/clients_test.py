"""Debian's memcached clients and tools, unchanged, against a server with several tenants."""

import re

import pylibmc
from pymemcache.client.base import Client

import harness

MEMCACHED_TOOL = "/usr/share/memcached/scripts/memcached-tool"
# Of "secret".
HASH = ("$argon2id$v=19$m=8,t=1,p=1$qQlXNeN+ev+YWwDh7Bmvgw"
        "$fPzbe4irA65fTN4tkkqfvKGxNml2/jq8SvotKF2vIjU")

PHP_CACHE = """
$cache = new Memcached();
$cache->setOption(Memcached::OPT_BINARY_PROTOCOL, $argv[2] == "binary");
$cache->addServer("127.0.0.1", (int) $argv[1]);
$cache->setMulti(["list" => [1, 2], "count" => 41]);
$cache->increment("count");
$item = $cache->get("list", null, Memcached::GET_EXTENDED);
$cache->cas($item["cas"], "list", [3]);
$stale = $cache->cas($item["cas"], "list", [4]);
$items = $cache->getMulti(["list", "miss", "count"]);
echo json_encode([$items, $stale, $cache->getAllKeys() ? 1 : 0]);
"""
PHP_SESSION = """
session_id("visitor");
session_start();
$visits = $_SESSION["visits"] = min(($_SESSION["visits"] ?? 0) + 1, 2);
session_write_close();
echo $visits;
"""
DALLI = """
cache = Dalli::Client.new(ARGV[0], username: ARGV[1], password: ARGV[2])
cache.set("list", [1, 2], 100)
cache.cas("list") { |list| list + [3] }
cache.multi { cache.set("quiet", "yes"); cache.delete("miss") }
cache.incr("count", 1, 0, 41)
p [cache.get_multi("list", "miss", "quiet"), cache.incr("count"), cache.add("list", 0)]
"""


class ClientsTest(harness.TestCase):
    def setUp(self):
        self.shop, self.blog, self.bank = (harness.free_port() for _ in range(3))
        self.server = self.slabcached(config=f"""
            [tenants.shop]
            listen = ["127.0.0.1:{self.shop}"]
            prefix = "shop:"
            [tenants.blog]
            listen = ["127.0.0.1:{self.blog}"]
            [tenants.bank]
            listen = ["127.0.0.1:{self.bank}"]
            password_hash = "{HASH}"
        """)

    def output(self, program, *args):
        result = harness.run(*args, program=program)
        self.assertEqual(result.returncode, 0, result.stdout + result.stderr)
        return result.stdout

    def pymemcache(self, port):
        client = Client((harness.HOST, port), default_noreply=False)
        self.addCleanup(client.close)
        return client

    def pylibmc(self, port, **login):
        client = pylibmc.Client([f"{harness.HOST}:{port}"], binary=True, **login)
        self.addCleanup(client.disconnect_all)
        return client

    def test_pymemcache_on_two_tenants(self):
        shop, blog = self.pymemcache(self.shop), self.pymemcache(self.blog)
        shop.set("key", "of the shop")
        blog.set("key", "of the blog")
        self.assertEqual([shop.get("key"), blog.get("key")], [b"of the shop", b"of the blog"])
        shop.flush_all()
        self.assertEqual([shop.get("key"), blog.get("key")], [None, b"of the blog"])
        self.assertEqual(blog.stats()[b"get_hits"], 2)
        self.assertEqual(blog.stats("settings")[b"tcpport"], self.blog)

    def test_pymemcache_by_prefix(self):
        items = {f"shop:{number}": b"v" * number for number in range(1000)}
        shared = self.pymemcache(self.server.port)
        shared.set_many(items, noreply=True)
        self.assertEqual(shared.get_many(list(items)), items)
        self.assertEqual(self.pymemcache(self.shop).stats()[b"curr_items"], 1000)

    def test_pylibmc_with_sasl(self):
        own = self.pylibmc(self.bank, username="bank", password="secret")
        own.set_multi({"a": [1], "b": 41})
        shared = self.pylibmc(self.server.port, username="bank", password="secret")
        self.assertEqual(shared.incr("b"), 42)
        self.assertEqual(shared.get_multi(["a", "miss", "b"]), {"a": [1], "b": 42})
        self.assertIsNone(self.pylibmc(self.server.port).get("a"))
        with self.assertRaises(pylibmc.Error):
            self.pylibmc(self.bank, username="bank", password="wrong").get("a")
        with self.assertRaises(pylibmc.TooBig):
            own.set("big", b"x" * 2000000)

    def test_php(self):
        self.assertEqual(self.output("php", "-r", PHP_CACHE, self.shop, "binary")[:-3],
                         '[{"list":[3],"count":42},false')
        self.assertEqual(self.output("php", "-r", PHP_CACHE, self.blog, "text"),
                         '[{"list":[3],"count":42},false,1]')

    def test_php_sessions(self):
        settings = ["-d", "session.save_handler=memcached",
                    "-d", f"session.save_path={harness.HOST}:{self.shop}"]
        visits = [self.output("php", *settings, "-r", PHP_SESSION) for _ in range(3)]
        self.assertEqual(visits, ["1", "2", "2"])
        # The third visit changed nothing, so it only touched the session.
        self.assertEqual(self.server.connect(self.shop).stats()["touch_hits"], "1")

    def test_dalli(self):
        for arguments in [[f"{harness.HOST}:{self.shop}"],
                          [f"{harness.HOST}:{self.bank}", "bank", "secret"]]:
            self.assertIn('[{"list"=>[1, 2, 3], "quiet"=>"yes"}, 42, false]',
                          self.output("ruby", "-rdalli", "-e", DALLI, *arguments))

    def test_memcached_tool(self):
        self.server.connect(self.shop).set("key", "value", flags=3)

        def tool(mode):
            return self.output("perl", MEMCACHED_TOOL, f"{harness.HOST}:{self.shop}", mode)
        self.assertRegex(tool("display"), r"\n +1 +\d+B +\d+s +1 +1 +no +0 +0 +0\n")
        self.assertRegex(tool("stats"), r"curr_items +1\n")
        self.assertRegex(tool("sizes"), r"\n *64 +1\n")
        self.assertEqual(tool("dump"), "add key 3 0 5\nvalue\n")

    def test_memccapable_passes_what_memcached_passes(self):
        def passed(port):
            report = harness.run("-h", harness.HOST, "-p", port, "-t", 20, program="memccapable")
            return set(re.findall(r"((?:ascii|binary) [a-z ]+?) +\[pass\]", report.stdout))
        expected = passed(self.memcached().port)
        self.assertGreaterEqual(len(expected), 52)
        self.assertEqual(expected - passed(self.shop), set())


class AuthFileTest(harness.TestCase):
    def test_one_line_without_a_newline(self):
        connection = self.slabcached("-Y", self.write("users", "ann:pass")).connect()
        self.assertEqual(connection.ask("get k\r\n"), b"CLIENT_ERROR unauthenticated\r\n")
        self.assertEqual(connection.set("any", "ann pass"), b"STORED\r\n")
        self.assertIsNone(connection.get("any"))
