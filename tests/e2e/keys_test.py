"""A tenant's busiest and largest keys, and deleting keys by their prefix."""

import base64
import concurrent.futures
import os
import subprocess
import urllib.parse

import admin
import harness

KEYS = "/tenants/shop/keys"
SNAPSHOT = '[snapshot]\npath = "snapshots"\nstore = "file"\nrestore_wait = "0s"\n'


def by(field, rows):
    return {row[field]: row for row in rows}


class Case(admin.TestCase):
    def hot(self, work, query=""):
        """The listing, with `work` done again and again while it is made."""
        with concurrent.futures.ThreadPoolExecutor() as pool:
            listing = pool.submit(self.api, "GET", f"{KEYS}/hot?time=300ms&{query}")
            while not listing.done():
                work()
            return listing.result()

    def big(self, query=""):
        return self.api("GET", f"{KEYS}/big?{query}")

    def counts(self):
        return {row["prefix"]: row["items"] for row in self.big("all=true")["prefixes"]}

    def start_deletion(self, prefix, status=202):
        return self.api("POST", f"{KEYS}/deletions", {"prefix": prefix}, status)

    def delete(self, prefix):
        """Returns how many keys that was."""
        ours = self.start_deletion(prefix)["id"]

        def over():
            deletion = by("id", self.api("GET", f"{KEYS}/deletions")["deletions"])[ours]
            return deletion["state"] in ("done", "failed") and deletion
        deletion = harness.wait_until(over, "the deletion")
        self.assertEqual([deletion["state"], deletion["share"]], ["done", 1], deletion)
        return deletion["deleted"]


class Listings(Case):
    def test_every_kind_of_request_counts_for_its_key_and_its_prefix(self):
        self.serve('prefix = "s:"')
        shop, other = self.shop(), self.server.connect()
        shop.set("s:page:1", "x" * 100)
        shop.set("count7", "0")
        requests = ("mg s:page:1 q\r\n" * 4 + "mg s:page:2 q\r\n" * 2 + "incr count7 1 noreply\r\n"
                    + "set s:user:1 0 0 1 noreply\r\nx\r\ndelete s:user:1 noreply\r\nmn\r\n")
        hot = self.hot(lambda: (shop.ask(requests, b"MN\r\n"), other.get("elsewhere")))
        keys, prefixes = by("key", hot["keys"]), by("prefix", hot["prefixes"])
        self.assertEqual(set(keys), {"s:page:1", "s:page:2", "s:user:1", "count7"})
        self.assertEqual(list(prefixes), ["s:page:", "s:user:", "count"])
        self.assertAlmostEqual(prefixes["s:page:"]["hit_ratio"], 4 / 6, delta=0.05)
        self.assertEqual(keys["count7"]["writes"], keys["count7"]["requests"])
        self.assertAlmostEqual(keys["s:page:1"]["value_bytes"], 100 * keys["s:page:1"]["hits"],
                               delta=2)
        self.assertEqual(self.api("GET", f"{KEYS}/hot?time=10ms")["keys"], [])

    def test_a_sample_of_heavy_traffic_is_bounded_and_fair(self):
        self.serve()
        shop = self.shop()
        # In a regular pattern, which taking every n-th request would get wrong.
        words = " ".join(f"hot a:{i} a:{i}x b:{i}" for i in range(1024))
        for _ in range(20):
            hot = self.hot(lambda: shop.ask(f"get {words}\r\n" * 4 + "mn\r\n", b"MN\r\n"))
            if hot["sampled"] < 1:
                break
        self.assertLess(hot["sampled"], 1)
        self.assertLessEqual(hot["total"]["samples"], 8192)
        self.assertEqual([hot["keys"][0]["key"], hot["prefixes"][0]["prefix"]], ["hot", "a:"])
        for row, share in [(hot["keys"][0], 0.25), (hot["prefixes"][0], 0.5)]:
            self.assertAlmostEqual(row["requests"] / hot["total"]["requests"], share, delta=0.03)

    def test_largest_keys_and_memory_by_prefix(self):
        self.serve()
        shop = self.shop()
        admin.fill(shop, 2000, 100, "user:a:")
        admin.fill(shop, 500, 100, "user:b:")
        admin.fill(shop, 30, 20_000, "page_")
        shop.set("page_large", os.urandom(900_000))
        big = self.big("count=3")
        self.assertEqual([big["sampled"], big["total"]["items"]], [1, 2531])
        self.assertEqual(big["total"]["memory_bytes"], int(shop.stats()["bytes"]))
        self.assertEqual([row["value_bytes"] for row in big["keys"]], [900_000, 20_000, 20_000])
        self.assertEqual([(row["prefix"], row["items"]) for row in big["prefixes"]],
                         [("page_large", 1), ("page_", 30), ("user:", 2500)])
        for query, prefixes in [("prefix=user:", ["user:a:", "user:b:"]),
                                ("delimiter=_&count=1", ["page_"])]:
            self.assertEqual(list(by("prefix", self.big(query)["prefixes"])), prefixes)

    def test_a_large_tenant_is_sampled_and_many_prefixes_hide_no_heavy_one(self):
        self.serve()
        shop = self.shop()
        admin.fill(shop, 250_000, 1, "common:")
        shop.send("".join(f"ms {n}:x 0 q\r\n\r\n" for n in range(20_000)))
        shop.set("needle", os.urandom(5000))
        harness.wait_until(lambda: self.big()["sampled"] < 1, "the table to grow")
        self.assertAlmostEqual(self.big()["prefixes"][0]["items"], 250_000, delta=10_000)
        exact = self.big("all=true")
        self.assertEqual([exact["keys"][0]["key"], exact["prefixes"][0]["items"]],
                         ["needle", 250_000])

    def test_keys_are_text_and_only_for_the_token(self):
        self.serve("", "-v")
        shop = self.shop()
        raw, text = b"secret\x1b\xff\0 \\x41\\<b>:1", r"secret\x1b\xff\x00\x20\x5cx41\<b>:1"
        store = b"ms %b 1 b\r\nx\r\n" % base64.b64encode(raw)
        self.assertEqual(self.hot(lambda: shop.ask(store))["keys"][0]["key"], text)
        query = urllib.parse.urlencode({"prefix": text[:-3]})
        self.assertEqual(self.big(query)["prefixes"][0]["prefix"], text[:-1])
        self.assertEqual(self.delete(text[:-1]), 1)
        for method, path in [("GET", "hot"), ("GET", f"big?{query}"), ("GET", "deletions"),
                             ("POST", "deletions")]:
            for token in (None, "wrong"):
                reply = self.call(method, f"/api/v1{KEYS}/{path}", b"", token=token)
                self.assertEqual(reply.status, 401, path)
        self.server.wait_for_log("deleted 1 keys of shop")
        self.assertNotIn("secret", self.server.log() + self.call("GET", "/metrics").text)

    def test_bad_questions_and_too_many(self):
        self.serve()
        for query in ("hot?time=0", "hot?time=2m", "big?count=0", "big?all=x", "big?delimiter=ab"):
            error = self.api("GET", f"{KEYS}/{query}", status=400)["error"]
            self.assertIn(query[4:].split("=")[0], error)
        for kind in ("hot", "big", "deletions"):
            self.api("GET", f"/tenants/nobody/keys/{kind}", status=404)
        with concurrent.futures.ThreadPoolExecutor() as pool:
            calls = [pool.submit(self.call, "GET", f"/api/v1{KEYS}/hot?time=1m") for _ in range(3)]
            ended = concurrent.futures.as_completed(calls, harness.TIMEOUT)
            self.assertEqual(next(ended).result().status, 429)
            self.server.stop()


class Deletions(Case):
    def fill(self, count):
        shop = self.shop()
        admin.fill(shop, count, 20, "old:")
        admin.fill(shop, count, 20, "older:")

    def test_only_those_keys_of_that_tenant_go_and_a_crash_brings_none_back(self):
        self.serve(SNAPSHOT)
        self.fill(5000)
        self.server.connect().set("old:1", "another's")
        self.server.stop()
        self.serve(SNAPSHOT)
        for body in ({"prefix": ""}, {"prefix": None}, {}, {"prefix": 7}, {"prefix": "k" * 251},
                     {"prefix": "old:", "dry_run": True}):
            self.assertIn("prefix", self.api("POST", f"{KEYS}/deletions", body, 400)["error"])
        self.assertEqual(self.delete("old:"), 5000)
        self.server.kill()
        self.serve(SNAPSHOT).wait_for_log("snapshot: restored")
        self.assertEqual(self.counts(), {"older:": 5000})
        self.assertEqual(self.server.connect().get("old:1"), b"another's")

    def test_keys_that_a_restore_or_an_upgrade_has_yet_to_bring(self):
        self.serve(SNAPSHOT)
        self.fill(50_000)
        self.server.stop()
        self.serve(SNAPSHOT, "-P", "pid")
        self.assertEqual(self.delete("old:"), 50_000)
        old = self.pid_in_file()
        with concurrent.futures.ThreadPoolExecutor() as pool:
            upgrade = pool.submit(self.upgrade)
            harness.wait_until(lambda: self.pid_in_file() != old, "the new process")
            self.assertEqual(self.delete("older:"), 50_000)
            upgrade.result()
        self.assertEqual(self.counts(), {})

    def test_copies_that_a_restore_left_out_stay_out(self):
        self.serve(SNAPSHOT)
        admin.fill(self.shop(), 8000, 1000, "old:")
        self.server.stop()
        # With no budget, no save does the work instead.
        self.serve(f'limit = "2MiB"\n{SNAPSHOT}write_budget = "0"')
        self.assertLess(self.delete("old:"), 4000)
        self.server.kill()
        self.serve(SNAPSHOT.replace('"0s"', '"1m"'))
        self.assertEqual(self.counts(), {})

    def test_a_warming_must_end_first(self):
        source = self.slabcached()
        source.connect().set("old:1", "v")
        self.serve(f'warm_from = "{harness.HOST}:{source.port}"')
        harness.wait_until(lambda: self.shop().get("old:1"), "the copy")
        self.assertIn("--stop", self.start_deletion("old:", 409)["error"])
        self.api("DELETE", "/tenants/shop/warming")
        self.assertEqual(self.delete("old:"), 1)
        self.assertIsNone(self.shop().get("old:1"))

    def test_one_that_is_cut_short_is_never_done(self):
        for end in ("stop", "kill"):
            self.serve()
            self.fill(50_000)
            for _ in range(200):
                self.start_deletion("first in line")
            slabctl = subprocess.Popen(
                [admin.SLABCTL, "--admin", self.admin, "keys", "delete", "shop", "--prefix=old:",
                 "--yes"], env={"SLABCTL_TOKEN": admin.TOKEN}, stderr=subprocess.PIPE, text=True)
            self.addCleanup(slabctl.kill)
            harness.wait_until(lambda: "old:" in str(self.api("GET", f"{KEYS}/deletions")))
            self.assertIn("being deleted", self.api("POST", "/upgrade", status=409)["error"])
            getattr(self.server, end)()
            self.assertEqual("did not finish" in self.server.log(), end == "stop")
            self.assertIn("again", slabctl.communicate(timeout=harness.TIMEOUT)[1])
            self.assertNotEqual(slabctl.returncode, 0)

    def test_flashed_keys_are_listed_by_their_size_and_deleted_for_good(self):
        flash = SNAPSHOT.replace('"0s"', '"1m"') + '[flash]\npath = "flash"\nsize = "32MiB"\n'
        self.serve(flash, "-m", 4)
        admin.fill(self.shop(), 1500, 4000, "old:")
        admin.fill(self.shop(), 1500, 3000, "older:")
        self.server.stop()
        self.serve(flash, "-m", 4)
        old = self.big("prefix=old:")["total"]
        self.assertEqual(old["value_bytes"], 4000 * old["items"])
        self.assertLess(old["memory_bytes"], old["value_bytes"] / 2)
        self.assertEqual(self.delete("old:"), old["items"])
        self.server.kill()
        self.serve(flash, "-m", 4)
        self.assertEqual(list(self.counts()), ["older:"])
