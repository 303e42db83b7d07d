"""Compression as clients and operators see it."""

import random
import time

import admin
import harness

# About twice what 4 MiB hold plain.
ITEMS = 4000
_WORDS = [random.Random(n).randbytes(16).hex().encode() for n in range(256)]


def record(number):
    return b"".join(random.Random(number).choices(_WORDS, k=60))


class CompressionTest(admin.TestCase):
    def overfill(self, shop):
        """Requests never wait for the packer, so this goes on until it has caught up."""
        for first in range(0, 100 * ITEMS, 50):
            shop.send(b"".join(b"set k%d 5 900 1920 noreply\r\n%b\r\n" % (n, record(n))
                               for n in range(first, first + 50)))
            shop.ask(b"touch first 0\r\n")
            if int(shop.stats()["compressed_items"]) >= ITEMS:
                return first + 50
            time.sleep(0.005)
        self.fail("too little was packed")

    def test_clients_see_no_difference_and_operators_see_the_gain(self):
        self.serve('limit = "4MiB"', "-m", 8)
        shop = self.shop()
        shop.set("first", record(0), flags=9)
        asks = [b"mg first s f c\r\n", b"incr first 1\r\n"]
        before = [shop.ask(each) for each in asks]
        size = shop.ask(b"me first\r\n").split()[-1]
        written = self.overfill(shop)
        self.assertEqual([shop.ask(each) for each in asks], before)
        self.assertEqual(shop.ask(b"me first\r\n").split()[-1], size)
        self.assertEqual(shop.ask(b"append first 0 0 1\r\n!\r\n"), b"STORED\r\n")
        self.assertEqual(shop.get("first"), record(0) + b"!")
        found = {n: value for n in range(written) if (value := shop.get(f"k{n}"))}
        self.assertEqual([n for n, value in found.items() if value != record(n)], [])
        self.assertGreater(len(found) * 1920, 6 << 20)

        stats = shop.stats()
        self.assertGreater(float(stats["compression_ratio"]), 1.5)
        self.assertGreater(int(stats["compression_saved_bytes"]), 3 << 20)
        self.assertGreater(float(stats["compression_cpu_seconds"]), 0)
        self.assertGreater(self.api("GET", "/tenants/shop")["compression"]["ratio"], 1.5)
        self.assertRegex(self.call("GET", "/metrics").text,
                         r'slabcached_compression_saved_bytes{tenant="shop"} [1-9]')
        self.assertEqual(self.server.connect().stats()["compressed_items"], "0")

        self.assertEqual(shop.ask(b"flush_all\r\n"), b"OK\r\n")
        harness.wait_until(lambda: shop.stats()["compression_dictionaries"] == "0", "the flush")

    def test_the_setting_is_live_and_checked(self):
        self.serve('compression = "off"')
        shop = self.shop()
        self.assertEqual(shop.stats("settings")["compression"], "off")
        self.assertEqual(self.server.connect().stats("settings")["compression"], "auto")
        self.api("PATCH", "/tenants/shop", {"compression": "auto"})
        self.assertEqual(shop.stats("settings")["compression"], "auto")
        refusal = self.api("PATCH", "/tenants/shop", {"compression": "lz4"}, status=400)
        self.assertIn("auto", refusal["error"])
