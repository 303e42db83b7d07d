"""The trace replay, run as a user runs it."""

import glob
import json
import lzma
import os
import sys
import tempfile
from xml.etree import ElementTree

import harness

sys.path.insert(0, os.path.abspath("bench/replay"))
import offline  # noqa: E402

REPLAY = os.path.abspath("bench/replay/replay")
# 100 keys, each read ten times.
KEYS = "".join(f"key{number % 100}\n" for number in range(1000))


class ReplayCase(harness.TestCase):
    def file(self, name, content):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        path = os.path.join(folder.name, name)
        with open(path, "wb") as file:
            file.write(content if isinstance(content, bytes) else content.encode())
        return path

    def report(self, *args, **options):
        done = harness.run("--json", *args, program=REPLAY, **options)
        self.assertEqual(done.returncode, 0, done.stderr)
        return json.loads(done.stdout)

    def counts(self, *args, **options):
        counted = self.report(*args, **options)["counted"]
        return counted["reads"], counted["misses"]

    def tenant(self, keys):
        return self.file("w.toml", "requests = 32_000\n[tenants.t]\n" + keys.replace("; ", "\n"))

    def assert_refused(self, cause, *args, **options):
        done = harness.run(*args, program=REPLAY, **options)
        self.assertEqual((done.returncode, done.stdout), (1, ""))
        self.assertIn(cause, done.stderr)


class Traces(ReplayCase):
    def test_files_read_the_same_however_they_were_saved(self):
        half = len(KEYS) // 2
        for name, content in {
            "plain.txt": KEYS,
            "windows.txt": "\ufeff" + KEYS.replace("\n", "\r\n").rstrip(),
            "old mac.txt": KEYS.replace("\n", "\r"),
            "spaced.txt": KEYS.replace("\n", " \n\n"),
            "urls.txt": KEYS.replace("key", "/a page/" + "é" * 200),
            "two-streams.xz": b"".join(lzma.compress(part.encode(), preset=0)
                                       for part in (KEYS[:half], KEYS[half:])),
        }.items():
            with self.subTest(name):
                self.assertEqual(self.counts(self.file(name, content)), (1000, 100))
        self.assertEqual(self.counts("-", input=KEYS), (1000, 100))

    def test_lines_that_span_blocks_stay_whole(self):
        trace = self.file("long.xz", lzma.compress(KEYS.encode() * 50, preset=0))
        self.assertEqual(self.counts(trace), (50_000, 100))

    def test_unreadable_files_are_named(self):
        for cause, content in {
            "UTF-16": KEYS.encode("utf-16"),
            "gzip": b"\x1f\x8b\x08\x00",
            "cut short": lzma.compress(KEYS.encode(), preset=0)[:-20],
            "no requests": b"",
            "bad:3: expected timestamp": "0,k,1,1,1,get,0\r\n\r\n0,k,1,1,1,fetch,0\r\n",
        }.items():
            with self.subTest(cause):
                self.assert_refused(cause, self.file("bad", content))
        self.assert_refused("No such file", "absent.txt")

    def test_twitter_operations_and_timestamps(self):
        steps = [(0, "set", 10), (5, "get", 0), (11, "get", 0), (12, "delete", 0), (12, "gets", 0)]
        trace = "timestamp,key,key size,value size,client id,operation,TTL\n" + "".join(
            f"{1000 + second},a,b{key},20,50,7,{operation},{ttl}\n"
            for second, operation, ttl in steps for key in range(32))
        self.assertEqual(self.counts(self.file("t.csv", trace)), (96, 64))

    def test_a_key_repeated_in_a_batch_misses_once(self):
        trace = self.file("k", "a\nb\na\na\nb\n")
        self.assertEqual(self.counts(trace), (5, 2))
        self.assertEqual(self.counts(trace, "--server", self.slabcached().port), (5, 2))

    def test_counting_the_last_part(self):
        self.assertEqual(self.counts(self.file("k", KEYS), "--count-last", "52%"), (520, 0))
        self.assert_refused("give --requests", "-", "--count-last", "0.5", input=KEYS)
        self.assert_refused("ended before", "-", "--count-last=0.5", "--requests=1M", input=KEYS)


class Synthetic(ReplayCase):
    def test_a_seed_repeats_exactly_under_pressure(self):
        arguments = ["bench/replay/workloads/six-tenants.toml", "--requests=100k", "--memory=8MiB"]
        first = self.report(*arguments)["tenants"]
        self.assertEqual(self.report(*arguments)["tenants"], first)
        self.assertNotEqual(self.report(*arguments, "--seed=2")["tenants"], first)

    def test_kinds_of_traffic(self):
        for keys, expected in {
            "scan = 1; scan_keys = 640": (32_000, 640),
            "one_hit = 1": (32_000, 32_000),
            "writes = 1": (0, 0),
            "visits = 1; delay = 100": (15_950, 0),
            "visits = 3; delay = 0; touches = 0.5": (24_000, 0),
            "scan = 1; scan_keys = 64; adds = 1": (32_000, 64),
            "scan = 1; scan_keys = 64; increments = 1": (32_000, 64),
            "scan = 1; scan_keys = 64; touches = 1": (32_000, 32_000),
            "keys = 1; drift = 0.25": (32_000, 8001),
            "scan = 1; scan_keys = 64; fill = false": (32_000, 32_000),
            "scan = 1; scan_keys = 64; phases = [{from = 0.5, key_set = 1}]": (32_000, 128),
            "scan = 1; scan_keys = 64; copies = 4": (32_000, 256),
        }.items():
            with self.subTest(keys):
                self.assertEqual(self.counts(self.tenant(keys)), expected)

    def test_ttls_follow_the_rate(self):
        loop = self.tenant("scan = 1; scan_keys = 3200; ttl = '1s:0.25 1h:0.75'")
        self.assertEqual(self.counts(loop, "--rate=100k"), (32_000, 3200))
        self.assertAlmostEqual(self.counts(loop, "--rate=1k")[1], 3200 + 9 * 800, delta=600)

    def test_zipf_touches_as_many_keys_as_theory_says(self):
        weights = [rank ** -0.9 for rank in range(1, 100_001)]
        total = sum(weights)
        expected = sum(1 - (1 - weight / total) ** 32_000 for weight in weights)
        items = self.report(self.tenant("keys = 100_000; zipf = 0.9"))["tenants"][0]["items"]
        self.assertAlmostEqual(items / expected, 1, delta=0.02)

    def test_spread_sizes_keep_their_mean(self):
        workload = self.tenant("one_hit = 1; value_size = 1000; value_spread = 0.8")
        server = self.slabcached("-m", 128)
        self.report(workload, "--server", server.port)
        stats = server.connect().stats()
        self.assertAlmostEqual(int(stats["bytes"]) / int(stats["curr_items"]), 1052, delta=30)

    def test_clusters_set_shares_and_operations(self):
        clusters = self.file("c.csv", "\ufeffkqps,cluster,operations,zipf_alpha\r\n"
                                      '3,a,get:1.00,NA\r\n1,b,"set:0.9 delete:0.1",1.2\r\n')
        a, b = self.report("--clusters", clusters, "--cluster=a,b", "--requests=12800")["tenants"]
        self.assertEqual((a["requests"], a["reads"]), (9600, 9600))
        self.assertEqual((b["requests"], b["reads"]), (3200, 0))
        self.assert_refused("no row with z", "--clusters", clusters, "--cluster=z")

    def test_mistakes_are_named(self):
        for cause, keys in {
            "w.toml:3: kyes = 5: unknown key": "kyes = 5",
            "w.toml:4: writes = 2: expected a number from 0 to 1": "keys = 5; writes = 2",
            "within = u: there is no such tenant": "within = 'u'",
            "w.toml:3: ": "keys = ",
            "must be above": "phases = [{from = 0.5}, {from = 0.2}]",
        }.items():
            with self.subTest(cause):
                self.assert_refused(cause, self.tenant(keys))
        self.assert_refused("no such tenant", self.tenant(""), "--set", "u.keys=1")
        self.assert_refused("unknown option --memroy", self.tenant(""), "--memroy=1g")

    def test_shipped_workloads_print_tables_and_plots(self):
        workloads = glob.glob("bench/replay/workloads/*.toml")
        self.assertGreaterEqual(len(workloads), 3)
        for workload in workloads:
            plot = self.file("plot.svg", "")
            done = harness.run(workload, "--requests=20k", "--plot", plot, program=REPLAY)
            self.assertRegex(done.stdout, r"\(all\) +[\d,]+ ", done.stderr)
            self.assertIn("Memory, MiB", ElementTree.parse(plot).getroot().itertext())


class Servers(ReplayCase):
    def test_servers_and_the_engine_agree_when_everything_fits(self):
        workload = self.tenant("keys = 2000; writes = 0.1; deletes = 0.1; copies = 2; ttl = '90d'")
        expected = self.counts(workload)
        self.assertEqual(self.counts(workload, "--server", self.slabcached().port), expected)
        ports = [self.memcached().port for _ in range(2)]
        self.assertEqual(self.counts(workload, f"--server={ports[0]},t-1={ports[1]}"), expected)

    def test_every_command_has_the_same_result_on_every_target(self):
        workload = self.tenant("keys = 2000; writes = 0.1; deletes = 0.1; adds = 0.1; "
                               "increments = 0.1; touches = 0.1")
        expected = self.counts(workload)
        self.assertEqual(self.counts(workload, "--lru"), expected)
        for server in (self.slabcached(), self.memcached()):
            self.assertEqual(self.counts(workload, "--server", server.port), expected)

    def test_refused_stores_are_counted(self):
        report = self.report(self.tenant("one_hit = 1; value_size = '2MiB'"), "--requests=3",
                             "--server", self.slabcached().port)
        self.assertEqual(report["tenants"][0]["refused"], 3)

    def test_bad_addresses_are_named(self):
        self.assert_refused("Connection refused", self.tenant(""), "--server", harness.free_port())
        self.assert_refused("on loopback", self.tenant(""), "--server", "not a host:1")


class BestSplit(harness.TestCase):
    def test_it_sees_past_a_cliff(self):
        gentle = {1: 100, 10: 55}
        cliff = {1: 100, 6: 100, 7: 0, 10: 0}
        self.assertEqual(offline.best_split([gentle, cliff], 10), [3, 7])
