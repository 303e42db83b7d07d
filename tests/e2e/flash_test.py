"""The flash as clients and operators see it, on a real file."""

import os
import random
import shutil
import struct

import admin
import harness

ITEMS = 3000
SIZE = 4000
FLASH = 'learn_classes = false\n[flash]\npath = "flash"\nsize = "32MiB"\n'
SNAPSHOT = '[snapshot]\npath = "snapshots"\nstore = "file"\nwrite_budget = "1GiB"\n'


def value(number):
    return random.Random(number).randbytes(SIZE)


def fill(connection, first=0, end=ITEMS):
    for start in range(first, end, 50):
        connection.send(b"".join(b"set k%d 7 0 %d noreply\r\n%b\r\n" % (n, SIZE, value(n))
                                 for n in range(start, min(start + 50, end))))
        connection.ask(b"mn\r\n")


def fill_all(connection):
    """A burst can outrun the disk, or the first pages for stubs, and then loses a few items."""
    def filled():
        fill(connection)
        return connection.stats()["curr_items"] == str(ITEMS)
    harness.wait_until(filled, "every item to be held")


def held(connection):
    """The numbers of the items that multigets find, all with the right values and in order."""
    found = []
    for start in range(0, ITEMS, 100):
        connection.send(b"get %b\r\n" % b" ".join(b"k%d" % n for n in range(start, start + 100)))
        while (line := connection.line()) != b"END\r\n":
            _, key, flags, size = line.split()
            found.append(int(key[1:]))
            assert (flags, connection.read(int(size) + 2)) == (b"7", value(found[-1]) + b"\r\n")
    assert found == sorted(found)
    return found


class FlashTest(admin.TestCase):
    def serve_filled(self, config=FLASH):
        self.serve(config, "-m", 4, "-P", "pid")
        fill_all(self.shop())
        self.assertGreater(int(self.shop().stats()["extstore_objects_used"]), ITEMS - 1100)
        return self.shop()

    def test_a_file_that_only_starts_blank_is_not_overwritten(self):
        path = self.write("image", bytes(3 << 20) + b"precious")
        result = harness.run("-p", harness.free_port(), "-o", f"ext_path={path}:32m")
        self.assertIn("did not write", result.stderr)
        self.assertEqual(os.path.getsize(path), (3 << 20) + 8)

    def test_every_command_works_on_a_flashed_item(self):
        shop = self.serve_filled()
        ask = shop.ask
        self.assertEqual(ask(b"mg k0 s f t\r\n"), b"HD s4000 f7 t-1\r\n")
        self.assertEqual(ask(b"add k1 0 0 1\r\nx\r\n"), b"NOT_STORED\r\n")
        self.assertEqual(ask(b"replace k2 0 0 1\r\nx\r\n"), b"STORED\r\n")
        cas = ask(b"mg k3 c\r\n").split()[1][1:]
        self.assertEqual(ask(b"cas k3 0 0 1 %b\r\ny\r\n" % cas), b"STORED\r\n")
        self.assertEqual(ask(b"touch k4 100\r\n"), b"TOUCHED\r\n")
        self.assertEqual(ask(b"delete k5\r\n"), b"DELETED\r\n")
        self.assertEqual(shop.stats()["get_extstore"], "0")

        self.assertEqual(ask(b"append k6 0 0 1\r\n>\r\n"), b"STORED\r\n")
        self.assertEqual(ask(b"prepend k7 0 0 1\r\n<\r\n"), b"STORED\r\n")
        self.assertIn(b"non-numeric", ask(b"incr k8 1\r\n"))
        self.assertEqual(ask(b"md k9 I\r\n"), b"HD\r\n")
        self.assertEqual(ask(b"mg k9 v\r\n"), b"VA 4000 X W\r\n")
        self.assertEqual(shop.read(SIZE + 2), value(9) + b"\r\n")
        self.assertEqual(ask(b"gat 100 k10\r\n"), b"VALUE k10 7 4000\r\n")
        self.assertEqual(shop.read(SIZE + 7), value(10) + b"\r\nEND\r\n")
        self.assertEqual([shop.get(f"k{n}") for n in range(2, 9)],
                         [b"x", b"y", value(4), None, value(6) + b">", b"<" + value(7), value(8)])
        # Commands on one key keep their order, though only some of them wait.
        shop.send(b"get k11\r\nappend k11 0 0 1\r\n!\r\nget k11\r\ndelete k11\r\nget k11\r\n")
        replies = (b"VALUE k11 7 4000\r\n%b\r\nEND\r\nSTORED\r\nVALUE k11 7 4001\r\n%b!\r\nEND\r\n"
                   b"DELETED\r\nEND\r\n" % (value(11), value(11)))
        self.assertEqual(shop.read(len(replies)), replies)
        binary = self.shop()
        binary.send(harness.binary_request(0, b"k12"))
        self.assertEqual(binary.read(28 + SIZE)[24:], struct.pack(">I", 7) + value(12))
        self.assertEqual(shop.stats()["get_misses"], "2")

    def test_operators_see_each_tenants_flash(self):
        shop = self.serve_filled()
        self.assertEqual(len(held(shop)), ITEMS)
        flash = self.api("GET", "/tenants/shop")["flash"]
        self.assertGreater(flash["bytes"], 2000 * SIZE)
        self.assertGreater(flash["hits"], 2000)
        self.assertGreater(flash["p99_read_seconds"], 0)
        self.assertRegex(self.call("GET", "/metrics").text,
                         r'slabcached_flash_read_duration_seconds_count{tenant="shop"} [1-9]')
        listing = harness.run("--admin", self.admin, "--token-file", self.path("admin.token"),
                              "tenants", "list", program="server/ctl/slabctl")
        self.assertRegex(listing.stdout, r"ON FLASH.*\n.*\nshop +[1-9].* ms", listing.stderr)
        self.assertEqual(self.server.connect().stats()["extstore_bytes_used"], "0")

        self.api("PATCH", "/tenants/shop", {"flash_limit": 0})
        harness.wait_until(lambda: shop.stats()["extstore_objects_used"] == "0", "an empty flash")
        refusal = self.api("PATCH", "/tenants/default", {"flash_reserve": "1GiB"}, status=400)
        self.assertIn("more than the flash", refusal["error"])

    def test_it_is_warm_after_a_stop_a_crash_and_an_upgrade(self):
        self.serve_filled(FLASH + SNAPSHOT).ask(b"delete k0\r\n")
        self.server.stop()
        self.assertLess(os.path.getsize(self.path("snapshots/snapshot.slab")), 5 << 20)
        self.serve(FLASH + SNAPSHOT, "-m", 4, "-P", "pid")
        self.assertEqual(held(self.shop()), list(range(1, ITEMS)))

        self.shop().ask(b"delete k1\r\n")
        self.upgrade()
        self.assertEqual(held(self.shop()), list(range(2, ITEMS)))

        # These are spilled only now, and written behind as stubs.
        self.shop().ask(b"delete k2\r\n")
        fill(self.shop(), ITEMS, ITEMS + 1200)
        harness.wait_until(lambda: self.api("GET", "/snapshot")["crash_would_keep"]["share"] == 1)
        # Copies count from the start of their round. The next round shows that it has ended.
        journal = self.api("GET", "/snapshot")["written_bytes"]["journal"]
        self.shop().ask(b"delete k3\r\n")
        harness.wait_until(
            lambda: self.api("GET", "/snapshot")["written_bytes"]["journal"] > journal)
        self.server.kill()
        self.serve(FLASH + SNAPSHOT, "-m", 4)
        found = held(self.shop())
        self.assertGreater(len(found), ITEMS - 100)
        self.assertGreaterEqual(found[0], 3)

        self.server.stop()
        self.serve(FLASH.replace("32MiB", "24MiB") + SNAPSHOT, "-m", 4)
        self.assertIn("laid out for other sizes", self.server.log())
        self.assertLess(len(held(self.shop())), 1000)

    def test_it_reads_the_released_formats(self):
        for store in ("file", "rocksdb"):
            shutil.copytree(f"tests/snapshot/testdata/v3-{store}", self.path(store),
                            copy_function=shutil.copyfile)
            shutil.copyfile(f"tests/snapshot/testdata/v3-flash/{store}", self.path("flash"))
            server = self.slabcached("-o", "ext_path=flash:16m",
                                     config=f'[snapshot]\npath = "{store}"\nmax_age = "off"')
            self.assertEqual(held(server.connect()), [0, 1, 2])
            self.assertEqual(server.connect().get("plain"), b"value")
            server.stop()

    def test_it_warms_another_server_with_values(self):
        self.serve_filled()
        warmed = self.slabcached("--warm-from", f"{harness.HOST}:{self.shop_port}").connect()
        harness.wait_until(lambda: warmed.stats()["curr_items"] == str(ITEMS), "the copy")
        self.server.stop()
        self.assertEqual(len(held(warmed)), ITEMS)

    def test_warming_fills_it(self):
        source = self.slabcached()
        fill(source.connect())
        self.write("slow.toml", 'warm_rate = "8MiB"\n' + FLASH)
        warmed = self.slabcached("-m", 4, "--config", "slow.toml", "--warm-from",
                                 f"{harness.HOST}:{source.port}").connect()
        harness.wait_until(lambda: int(warmed.stats()["curr_items"]) > 0.8 * ITEMS, "the copy")
        source.stop()
        self.assertGreater(len(held(warmed)), 0.8 * ITEMS)

    def test_warming_it_spares_a_neighbour(self):
        source = self.slabcached()
        fill(source.connect(), 0, 3 * ITEMS)
        self.serve("flash_limit = 0\n" + FLASH.replace("learn_classes = false", ""), "-m", 16)
        admin.fill(self.shop(), 5000, 1000)
        self.api("POST", "/tenants/default/warming", {"from": str(source.port)}, 202)
        self.server.wait_for_log("warm, with")
        self.assertGreater(int(self.shop().stats()["curr_items"]), 4500)
        # Its memory holds under 2900.
        self.assertGreater(int(self.server.connect().stats()["curr_items"]), 3500)

    def test_it_takes_extstores_options(self):
        flags = ["-m", 4, "-o", "ext_path=a:16m,ext_path=b:16M:compact,ext_item_size=1000",
                 "-o", "ext_threads=2,ext_wbuf_size=8,ext_page_size=2048"]
        connection = self.slabcached(*flags).connect()
        fill_all(connection)
        self.assertEqual(len(held(connection)), ITEMS)
        self.assertEqual(connection.stats("settings")["ext_item_size"], "1000")
        self.assertGreater(int(connection.stats()["extstore_limit_maxbytes"]), 24 << 20)

        self.write("notes", "precious")
        refused = harness.run("-p", harness.free_port(), "-o", f"ext_path={self.path('notes')}:1g")
        self.assertEqual(refused.returncode, 1)
        self.assertIn("data that slabcached did not write", refused.stderr)
        self.assertEqual(os.path.getsize(self.path("notes")), 8)
