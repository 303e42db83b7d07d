"""Tenants of one running server keep their own keys and their own share of memory."""

import harness
from pymemcache.client.base import Client

MIB = 1 << 20


class TenantsTest(harness.TestCase):
    def setUp(self):
        self.shop_port, self.other_port = harness.free_port(), harness.free_port()
        self.server = self.slabcached(config=f"""
            memory = "64MiB"
            [tenants.shop]
            listen = ["127.0.0.1:{self.shop_port}", "unix:shop.sock"]
            prefix = "shop:"
            reserve = "32MiB"
            [tenants.other]
            listen = ["127.0.0.1:{self.other_port}"]
            """)

    def client(self, address):
        address = (harness.HOST, address) if isinstance(address, int) else address
        client = Client(address, default_noreply=False, timeout=harness.TIMEOUT)
        self.addCleanup(client.close)
        return client

    def test_one_key_has_a_value_in_each_tenant_and_a_flush_stays_in_one(self):
        shop, other = self.client(self.shop_port), self.client(self.other_port)
        shop.set("key", "shop's")
        other.set("key", "other's")
        self.assertEqual((shop.get("key"), other.get("key")), (b"shop's", b"other's"))
        shop.flush_all()
        self.assertEqual((shop.get("key"), other.get("key")), (None, b"other's"))

    def test_a_pipeline_of_a_new_size_is_whole_in_a_full_cache(self):
        other = self.client(self.other_port)
        for at in range(0, 8000, 500):
            other.set_many({f"old:{key}": bytes(11_000) for key in range(at, at + 500)})
        batch = {f"new:{key}": bytes(3000) for key in range(8000)}
        self.assertEqual(other.set_many(batch), [])
        self.assertEqual(len(other.get_many(list(batch))), len(batch))

    def test_a_port_a_socket_and_a_prefix_reach_the_same_tenant(self):
        self.client(self.server.port).set("shop:key", "value")
        self.assertEqual(self.client(self.shop_port).get("shop:key"), b"value")
        self.assertEqual(self.client(self.path("shop.sock")).get("shop:key"), b"value")
        self.assertIsNone(self.client(self.other_port).get("shop:key"))

    def test_stats_conns_lists_the_tenants_own_listeners(self):
        stats = self.server.connect(self.shop_port).stats("conns")
        self.assertEqual({stats[name.replace("state", "addr")]
                          for name, value in stats.items() if value == "conn_listening"},
                         {f"tcp:127.0.0.1:{self.shop_port}", "unix:" + self.path("shop.sock")})

    def write_within_the_reserve(self):
        self.server.connect(self.shop_port).fill(16_000, 1000)

    def write_ten_times_the_memory(self):
        self.server.connect(self.other_port).fill(640 * MIB // 16_000, 16_000)

    def assert_the_reserve_held(self):
        keys = [f"k{n}" for n in range(16_000)]
        self.assertEqual(len(self.client(self.shop_port).get_many(keys)), len(keys))
        self.assertGreater(int(self.server.connect(self.other_port).stats()["evictions"]), 0)

    def test_a_reserve_holds_when_its_owner_writes_first(self):
        self.write_within_the_reserve()
        self.write_ten_times_the_memory()
        self.assert_the_reserve_held()

    def test_a_reserve_holds_when_the_neighbour_writes_first(self):
        self.write_ten_times_the_memory()
        self.write_within_the_reserve()
        self.assert_the_reserve_held()


class ReroutingTest(harness.TestCase):
    def test_a_prefix_that_comes_and_goes_between_starts_brings_back_no_older_value(self):
        def restart(config):
            return self.slabcached("--snapshot-dir", "saved", config="memory = '16m'\n" + config)

        server = restart("")
        server.connect().set("new:k", "first")
        server.connect().set("other", "kept")
        server.stop()
        server = restart("tenants.new.prefix = 'new:'")
        server.connect().set("new:k", "second")
        server.stop()
        server = restart("tenants.new.prefix = 'new:'")
        self.assertEqual(server.connect().get("new:k"), b"second")
        server.stop()
        client = restart("").connect()
        self.assertEqual((client.get("new:k"), client.get("other")), (None, b"kept"))
