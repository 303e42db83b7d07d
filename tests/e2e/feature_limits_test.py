"""The limits of flash, compression, writing behind, warming, upgrades and the `keys` commands:
what happens at each, and just past it."""

import base64
import itertools
import os
import struct

import admin
import harness

KIB, MIB = 1 << 10, 1 << 20
KEYS = "/tenants/shop/keys"
SPILLS = "extstore_objects_written"
OPENED, BUSY, GET_DONE, CHANGED, DOUBT = 1, 3, 7, 10, 11


def flash(size="32MiB", keys=""):
    return f'[flash]\npath = "flash"\nsize = "{size}"\n{keys}\n'


class Settings(admin.TestCase):
    def test_ranges(self):
        two_files = '[flash]\npath = ["a", "b"]\nsize = ["8TiB", "{}"]'
        reserves = 'tenants.a.flash_reserve = "16MiB"\ntenants.b.flash_reserve = "{}"\n'
        for config, good, bad, cause in [
            (flash("{}"), 16 * MIB, 16 * MIB - 1, "at least 16MiB"),
            (two_files, 8 << 40, (8 << 40) + 1, "at most 16TiB in all"),
            (flash(keys="segment_size = {}"), MIB, MIB - 4096, "1MiB"),
            (flash("1TiB", "segment_size = {}"), 1 << 30, (1 << 30) + 4096, "1GiB"),
            (flash(keys="segment_size = {}"), MIB + 4096, MIB + 1, "multiple of 4KiB"),
            (flash("{}GiB", 'segment_size = "1MiB"'), 1024, 1025, "1048576"),
            (flash(keys="read_threads = {}"), 1024, 1025, "1024"),
            (reserves + flash(), 16 * MIB, 16 * MIB + 1, "more than the flash"),
            ("tenants.a.flash_limit = {}", MIB, MIB - 1, "at least 1MiB"),
            ("warm_rate = {}", 64 * KIB, 64 * KIB - 1, "64KiB"),
        ]:
            with self.subTest(config):
                passed, refused = (
                    harness.run("--check-config", "--config", self.write("c", config.format(each)))
                    for each in (good, bad))
                self.assertEqual(passed.returncode, 0, passed.stderr)
                self.assertEqual(refused.returncode, 64)
                self.assertIn(cause, refused.stderr)

    def test_the_write_budget_is_4_mib_or_the_memory_every_half_hour(self):
        for megabytes, budget in (7199, 4 * MIB), (9000, 5 * MIB):
            self.serve('[snapshot]\npath = "saved"\nstore = "file"', "-m", megabytes)
            self.assertEqual(self.api("GET", "/snapshot")["write_budget"], budget)
            self.server.stop()


class Sizes(admin.TestCase):
    def stats_after(self, count, write):
        """Calls `write` with 0, 1 and so on, until that count of shop's is not zero."""
        shop, numbers = self.shop(), itertools.count()

        def counted():
            write(shop, next(numbers))
            stats = shop.stats()
            return stats[count] != "0" and stats
        return harness.wait_until(counted, count)

    def test_values_that_go_to_the_flash(self):
        # A segment must also hold a record's header and the longest key.
        for keys, taken, refused in [("", 256, 255), ("min_value_size = 0", 65, 64),
                                     ('segment_size = "1MiB"', MIB - 282, MIB - 281)]:
            def writer(size):
                return lambda shop, n: admin.fill(shop, 1 + 99_000 // size, size, f"{size}:{n}:")
            with self.subTest(keys):
                self.serve('compression = "off"\n' + flash(keys=keys), "-m", 4)
                self.assertEqual(self.stats_after("evictions", writer(refused))[SPILLS], "0")
                self.stats_after(SPILLS, writer(taken))
                self.server.stop()

    def test_a_tenant_may_hold_whole_segments_and_at_least_three(self):
        self.serve(flash())
        for limit, segments in (MIB, 3), (8 * MIB - 1, 3), (8 * MIB, 4):
            self.api("PATCH", "/tenants/shop", {"flash_limit": limit})
            self.assertEqual(self.api("GET", "/tenants/shop")["flash"]["limit_bytes"],
                             segments * 2 * MIB)

    def test_what_a_stub_takes_beside_its_key(self):
        for flags, value_size, size in (0, MIB - 1, 41), (1, MIB - 1, 45), (0, MIB, 43):
            self.serve(flash(), "-m", 4)
            self.stats_after("flash_stub_bytes",
                             lambda shop, n: shop.set(f"{n:010}", os.urandom(value_size), flags))
            shop = self.shop()
            # The two are not read at one instant.
            harness.wait_until(lambda: int((stats := shop.stats())["flash_stub_bytes"])
                               == int(stats["extstore_objects_used"]) * (10 + size), size)
            self.server.stop()

    def test_values_that_are_packed(self):
        for packed, plain in (65, 64), (128 * KIB - 1, 128 * KIB):
            self.serve('limit = "2MiB"', "-m", 4)
            shop, numbers = self.shop(), itertools.count()

            def bytes_saved(size):
                total = self.api("GET", f"{KEYS}/big?all=true&prefix={size:06}")["total"]
                return total["items"] * (32 + 15 + size) - total["memory_bytes"]

            def is_packing():
                for size in plain, packed:
                    shop.send(b"".join(b"ms %06d:%08d %d q\r\n%b\r\n" % (
                        size, next(numbers), size, bytes(size)) for _ in range(1 + 99_000 // size)))
                return shop.stats()["compressed_items"] != "0" and bytes_saved(packed) > MIB // 8
            harness.wait_until(is_packing, "packed items")
            self.assertLessEqual(bytes_saved(plain), 0)
            self.server.stop()

    def test_a_tenant_packs_nothing_under_six_pages(self):
        self.serve('limit = "160KiB"\n[tenants.default]\nlimit = "192KiB"', "-m", 4)
        self.assertEqual(self.api("GET", "/status")["page_bytes"], 32 * KIB)
        five, six, numbers = self.shop(), self.server.connect(), itertools.count()

        def packed():
            for number in itertools.islice(numbers, 5):
                for each in five, six:
                    each.set(f"k{number}", bytes(2000))
            return six.stats()["compressed_items"] != "0"
        harness.wait_until(packed, "packed items")
        self.assertEqual(five.stats()["compressed_items"], "0")

    def test_an_item_over_16_mib_is_not_written_behind(self):
        config = '[snapshot]\npath = "saved"\nstore = "file"\nwrite_budget = "1GiB"'
        self.serve(config, "-I", "17m")
        # The header and the key count.
        size = 16 * MIB - 100
        self.shop().set("no", bytes(16 * MIB))
        self.shop().set("ok", bytes(size))
        harness.wait_until(
            lambda: (self.api("GET", "/snapshot")["latest"] or {}).get("behind_items"), "the copy")
        self.server.kill()
        self.serve(config, "-I", "17m")
        self.assertEqual([self.shop().ask(f"mg {key} s\r\n") for key in ("ok", "no")],
                         [b"HD s%d\r\n" % size, b"EN\r\n"])


class Peers(admin.TestCase):
    def frame(self, peer, command):
        """The type of the first frame in the answer."""
        peer.send(f"peer {command}\r\n")
        kind, size = struct.unpack("<B4xI", peer.read(9))
        peer.read(size)
        return kind

    def greet(self):
        peer = self.shop()
        self.assertRegex(peer.ask("peer hello 1\r\n"), b"^PEER 1 ")
        return peer

    def test_a_tenant_has_four_followers(self):
        self.serve()
        peers = [self.greet() for _ in range(5)]
        self.assertEqual([self.frame(each, "open 0 1000") for each in peers], [OPENED] * 4 + [BUSY])
        peers[0].close()
        harness.wait_until(lambda: self.frame(peers[4], "open 0 1000") == OPENED, "a free place")

    def test_a_get_has_40_keys(self):
        self.serve()
        peer, key = self.greet(), " " + base64.b64encode(b"k" * 250).decode()
        self.frame(peer, "open 0 1000")
        self.assertEqual(self.frame(peer, "get 0" + key * 40), GET_DONE)
        self.assertIn(b"bad peer command", peer.ask(f"peer get 0{key * 41}\r\n"))
        self.assertTrue(peer.closed())

    def test_over_2_mib_of_changed_keys_are_a_doubt(self):
        self.serve()
        # With its length, each key takes 128 bytes.
        for count, answer in (2 * MIB // 128, CHANGED), (2 * MIB // 128 + 1, DOUBT):
            peer = self.greet()
            self.frame(peer, "open 0 1000")
            self.shop().ask("".join(f"ms {n:0127} 0 q\r\n\r\n" for n in range(count)) + "mn\r\n")
            self.assertEqual(self.frame(peer, "poll 0"), answer)

    def test_131072_numbers_are_copied_from_a_memcached_that_counts(self):
        # Their dump is also far more than a socket holds, which must not stall the source.
        source = self.memcached("-o", "hashpower=18,no_lru_maintainer")
        old = source.connect()
        old.send(b"".join(b"ms n%d 1 q\r\n1\r\n" % n for n in range(135_000)))
        self.assertEqual(old.ask("incr n0 1\r\n"), b"2\r\n")
        self.serve(f'warm_from = "{source.port}"').wait_for_log("shop: warm, with")
        self.assertEqual(self.shop().stats()["curr_items"], "131072")

    def test_an_upgrade_closes_a_dump_that_does_not_finish(self):
        self.serve()
        shop, dump = self.shop(), self.shop()
        admin.fill(shop, 40_000, 1, "k" * 200)
        self.assertEqual(dump.ask("lru_crawler metadump all\r\n"), b"OK\r\n")
        self.assertIn("10m", self.api("POST", "/upgrade?timeout=601s", status=400)["error"])
        self.assertEqual(self.upgrade()["closed_connections"], 1)
        self.assertRaises(ConnectionError, dump.read_until, b"END\r\n")
        self.assertEqual(shop.stats()["curr_items"], "40000")


class Keys(admin.TestCase):
    def test_rows_and_time(self):
        self.serve()
        admin.fill(self.shop(), 1001, 1)
        for query, rows in ("", 20), ("count=1000", 1000):
            self.assertEqual(len(self.api("GET", f"{KEYS}/big?{query}")["keys"]), rows)
        for query in "big?count=1001", "hot?count=1001", "hot?time=60001ms":
            self.api("GET", f"{KEYS}/{query}", status=400)

    def test_4096_prefixes_are_counted_exactly(self):
        self.serve()
        self.shop().ask("".join(f"ms {n:04}:{twin} 0 q\r\n\r\n"
                                for n in range(4096) for twin in range(3)) + "mn\r\n")
        rows = self.api("GET", f"{KEYS}/big?count=1000")["prefixes"]
        self.assertEqual([row["items"] for row in rows], [3] * 1000)

    def test_the_latest_256_deletions_are_listed(self):
        self.serve()
        self.shop().set("k" * 250, "v")
        path = f"{KEYS}/deletions"
        self.api("POST", path, {"prefix": "k" * 250}, 202)
        harness.wait_until(lambda: self.api("GET", path)["deletions"][0]["state"] == "done")
        self.assertIsNone(self.shop().get("k" * 250))
        ids = [self.api("POST", path, {"prefix": "k"}, 202)["id"] for _ in range(256)]
        self.assertEqual([each["id"] for each in self.api("GET", path)["deletions"]], ids[::-1])

    def test_256_deletions_can_wait(self):
        # So that each takes far longer than asking for it does.
        self.serve("hash_power = 23")
        for accepted in range(5000):
            status = self.call("POST", f"/api/v1{KEYS}/deletions", {"prefix": "k"}).status
            if status != 202:
                break
        self.assertEqual(status, 429)
        self.assertGreaterEqual(accepted, 256)
