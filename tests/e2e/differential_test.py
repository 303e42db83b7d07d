"""Sends the same requests to slabcached and to Debian's memcached, and compares the replies.

DIFFERENTIAL_SEED and DIFFERENTIAL_ROUNDS in the environment give other and longer runs.
"""

import os
import random
import re

import differences
import harness
import streams

SEED = int(os.environ.get("DIFFERENTIAL_SEED", 1))
ROUNDS = int(os.environ.get("DIFFERENTIAL_ROUNDS", 150))
REQUESTS_PER_ROUND = 20
COUNTERS = ["cmd_get", "cmd_set", "cmd_touch", "cmd_flush", "get_hits", "get_misses", "touch_hits",
            "touch_misses", "delete_hits", "delete_misses", "incr_hits", "decr_hits"]
# Unlike memcached, slabcached also counts an append with a CAS value, and a miss that creates.
TEXT_COUNTERS = ["incr_misses", "decr_misses", "cas_hits", "cas_misses", "cas_badval"]
# memcached counts a miss of `mg T` as a get's, `md I` as no hit, and a CAS mismatch in `md` as a
# miss. slabcached counts them as it does the text commands.
META_COUNTERS = ["cmd_set", "incr_hits", "decr_hits", "cmd_get+cmd_touch"]


def send_in_pieces(connection, data, rng):
    cuts = sorted(rng.randrange(len(data)) for _ in range(rng.choice([0, 3, 30])))
    for start, end in zip([0] + cuts, cuts + [len(data)]):
        connection.send(data[start:end])


def text_replies(connection):
    return differences.mask(connection.read_until(b"MN\r\n")).split(b"\r\n")


def binary_replies(connection):
    """Up to the packet whose opaque is 0, which no random request has."""
    replies = []
    while not replies or replies[-1][7] != 0:
        fields, body = streams.read_packet(connection)
        replies.append((*fields[:-1], fields[-1] != 0, b"version" if fields[1] == 0x0b else body))
    return replies


class DifferentialTest(harness.TestCase):
    maxDiff = 3000

    def setUp(self):
        self.servers = [self.memcached(), self.slabcached()]

    def play(self, server, seed, kinds):
        """One round on one server. The seed alone decides the requests, CAS values aside."""
        rng = random.Random(seed)
        keys = [b"%d-%d" % (seed // 5, number) for number in range(3)]
        keys.insert(0, keys[0].ljust(180, b"k"))
        with server.connect() as connection:
            found = connection.ask(b"".join(b"me %b\r\n" % key for key in keys) + b"mn\r\n",
                                   b"MN\r\n")
        cas = {key: int(value) for key, value in re.findall(rb"ME (\S+) .*cas=(\d+)", found)}
        stream = streams.Streams(rng, keys, lambda key: cas.get(key, streams.WRONG_CAS))
        requests = [getattr(stream, rng.choice(kinds))() for _ in range(REQUESTS_PER_ROUND)]
        binary = kinds == ["binary"]
        with server.connect() as connection:
            last = streams.packet(0x0a) if binary else b"mn\r\n"
            send_in_pieces(connection, b"".join(requests) + last, random.Random(seed))
            return requests, (binary_replies if binary else text_replies)(connection)

    def compare(self, *kinds):
        for seed in range(SEED * ROUNDS, (SEED + 1) * ROUNDS):
            (_, theirs), (requests, ours) = (self.play(server, seed, kinds[seed % len(kinds)])
                                             for server in self.servers)
            shown = "\n".join(repr(request.replace(b"k" * 170, b"k"))[:150] for request in requests)
            self.assertEqual(theirs, ours, f"in round {seed}:\n{shown}")

    def compare_counters(self, names):
        """A name such as `a+b` stands for a sum."""
        theirs, ours = ({name: sum(int(stats[part]) for part in name.split("+")) for name in names}
                        for stats in [server.connect().stats() for server in self.servers])
        self.assertEqual(theirs, ours)

    def test_text(self):
        self.compare(["text"])
        self.compare_counters(COUNTERS + TEXT_COUNTERS)

    def test_malformed_text(self):
        self.compare(["text", "bad_text"])

    def test_meta(self):
        self.compare(["meta"])
        self.compare_counters(META_COUNTERS)

    def test_binary(self):
        self.compare(["binary"])
        self.compare_counters(COUNTERS)

    def test_all_three_on_the_same_items(self):
        self.compare(["text", "bad_text", "meta", "meta"], ["binary"])

    def test_binary_requests_that_end_the_connection(self):
        stream = streams.Streams(random.Random(SEED), [b"k"], None)
        for request in {stream.last_binary() for _ in range(100)}:
            replies = []
            for server in self.servers:
                with server.connect() as connection:
                    connection.send(streams.packet(0x0a))
                    streams.read_packet(connection)
                    connection.send(request)
                    replies.append(connection.read(1000))
            self.assertEqual(*replies, request)

    def test_arithmetic_at_its_edges(self):
        connections = [server.connect() for server in self.servers]
        for value in [b"0", b"99", b"100", b" 5 ", b"+5", b"5 x", b"", b"%d" % (2**64 - 1),
                      b"%d" % 2**64]:
            for request in [b"incr k 1", b"decr k 1", b"incr k %d" % (2**64 - 1), b"decr k 1000"]:
                theirs, ours = ((each.set("k", value), each.ask(request + b"\r\n"), each.get("k"))
                                for each in connections)
                self.assertEqual(theirs, ours, (value, request))

    def test_listed_differences_are_as_listed(self):
        for difference in differences.DIFFERENCES:
            for server, expected in zip(self.servers, [difference.theirs, difference.ours]):
                with self.subTest(difference.request), server.connect() as connection:
                    connection.ask(b"delete new\r\ndelete counter\r\nset k 0 0 1\r\n1\r\n",
                                   b"STORED\r\n")
                    replies = connection.ask(difference.request + b"\r\nmn\r\n", b"MN\r\n")
                    self.assertEqual(differences.mask(replies), expected + b"MN\r\n")

    def test_every_statistic_of_memcached_is_there(self):
        connections = [server.connect() for server in self.servers]
        for connection in connections:
            connection.set("k", "v")
        for group in ["", "items", "slabs", "settings"]:
            theirs, ours = (set(connection.stats(group)) for connection in connections)
            self.assertEqual(theirs - ours, set())
        self.assertLessEqual({"slab_reassign_busy_nomem", "slab_reassign_last_busy_status"},
                             set(connections[1].stats()), "these are new since 1.6.18")
