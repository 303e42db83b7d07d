"""The soak's checkers pass sound histories, and catch each kind of planted fault."""

import contextlib
import io
import random
import unittest
from time import monotonic

import clients
import dialects
import linearizability
import memory
from dialects import Hit, Request
from history import History, Violation
from linearizability import Operation
from world import Route, World


class HistoryTest(unittest.TestCase):
    def setUp(self):
        self.history = History()

    def write(self, began, ended, tenant="a", key=b"k", size=5000):
        write = self.history.begin(tenant, key, size, began)
        if ended:
            self.history.acknowledge(write, ended)
        return write

    def read(self, write, now=100, **changes):
        write = write._replace(**changes)
        floor = self.history.floor("a", b"k")
        self.assertEqual(self.history.check("a", b"k", write.value, write.flags, floor, now),
                         write.number)

    def caught(self, fault, write, **changes):
        with self.assertRaisesRegex(Violation, fault):
            self.read(write, **changes)

    def test_another_tenants_or_keys_value(self):
        self.caught("another tenant", self.write(1, 2, tenant="b"))
        self.caught("another key", self.write(1, 2, key=b"other"))

    def test_torn_values(self):
        one, two = self.write(1, 4), self.write(2, 3)
        value = one.value
        for torn in [b"", value[:-1], value + b"x", value[:3000] + two.value[3000:],
                     value[:-1] + bytes([value[-1] ^ 1]),
                     value[:1024] + value[2048:3072] + value[1024:2048] + value[3072:]]:
            self.caught("torn", one, value=torn)
        self.caught("wrong flags", one, flags=two.flags)
        self.read(one)

    def test_an_overwritten_value(self):
        old, new = self.write(1, 2), self.write(3, 4)
        self.caught("stale", old)
        self.read(new)

    def test_overlapping_writes_may_end_in_either_order(self):
        for write in [self.write(1, 3), self.write(2, 4)]:
            self.read(write)

    def test_a_write_under_way_may_be_missed_until_it_is_seen(self):
        old, new = self.write(1, 2), self.write(3, None)
        self.read(old)
        self.read(new)
        self.caught("stale", old)

    def test_a_deleted_or_flushed_value(self):
        for time, key in [(1, b"k"), (11, None)]:
            write = self.write(time, time + 1)
            self.history.changed("b", key, time + 2, time + 3)
            self.read(write)
            self.history.changed("a", key, time + 2, time + 3)
            self.caught("stale", write)

    def test_a_lost_append(self):
        first, appended = self.write(1, 2), self.write(3, 4, size=0)
        self.caught("stale", first)
        self.read(appended, value=first.value + appended.value, flags=first.flags)

    def test_a_refused_write(self):
        write = self.write(1, None)
        self.history.refuse(write)
        self.caught("never stored", write)

    def test_an_abandoned_write_may_show_until_the_next(self):
        write = self.write(1, None)
        self.history.abandon(write, 2)
        self.read(write)
        self.write(3, 4)
        self.caught("stale", write)

    def test_a_crash_may_undo_only_unsettled_changes(self):
        oldest, old, _ = self.write(1, 2), self.write(3, 4), self.write(5, 6)
        self.history.settle(5.5)
        self.caught("stale", old)
        self.history.crash()
        self.caught("stale", oldest)
        self.read(old)


class PipelineTest(unittest.TestCase):
    def test_a_read_must_see_the_requests_before_it(self):
        for kind in ["set", "delete"]:
            history, get = History(), Request("get", [b"k"])
            first, second = (history.begin("a", b"k", 9, monotonic()) for _ in range(2))
            pipeline = clients.Pipeline(history, Route("listener", "a", 0), [get])
            hit = {b"k": Hit(first.value, first.flags, 0)}
            pipeline.judge(Request("set", [b"k"]), first, lambda _: True)
            pipeline.judge(get, None, lambda _: hit)
            pipeline.judge(Request(kind, [b"k"]), second if kind == "set" else None, lambda _: True)
            with self.assertRaisesRegex(Violation, "stale"):
                pipeline.judge(get, None, lambda _: hit)


class LinearizabilityTest(unittest.TestCase):
    def caught(self, fault, *operations):
        with self.assertRaisesRegex(Violation, fault):
            linearizability.check(0, [Operation(*each) for each in operations])

    def test_histories_of_a_true_counter_pass(self):
        draw = random.Random(1)
        for _ in range(100):
            value, operations = 0, []
            for instant in range(50):
                span = instant - draw.uniform(0, 5), instant + draw.uniform(0, 5)
                choices = [(value, value + draw.randint(1, 3)), (value, value, value + 7)]
                choices += [(each.before, None) for each in operations[-1:] if each.before < value]
                operations.append(Operation(*span, *draw.choice(choices)))
                value = operations[-1].after or value
            draw.shuffle(operations)
            linearizability.check(0, operations)

    def test_two_changes_of_one_value(self):
        self.caught("lost", (1, 3, 0, 1), (2, 4, 0, 1))
        self.caught("lost", (1, 3, 0, 1), (2, 4, 0, 5))

    def test_a_value_that_nobody_made(self):
        self.caught("invented", (1, 2, 0, 1), (3, 4, 2, 2))

    def test_a_stale_read(self):
        self.caught("out of order", (1, 2, 0, 1), (3, 4, 0, 0))

    def test_a_read_from_the_future(self):
        self.caught("out of order", (3, 4, 0, 1), (1, 2, 1, 1))

    def test_reads_that_go_back_during_one_change(self):
        self.caught("out of order", (1, 9, 0, 1), (2, 3, 1, 1), (4, 5, 0, 0))

    def test_a_cas_refused_without_cause(self):
        self.caught("cas refused", (1, 2, 0, None))
        self.caught("cas refused", (1, 2, 0, None), (3, 4, 0, 1))
        self.caught("cas refused", (1, 9, 0, 1), (2, 3, 0, None), (4, 5, 0, 0))

    def test_a_token_that_outlives_its_value_or_changes_alone(self):
        self.caught("tokens", (1, 2, 0, 0, 7), (3, 4, 0, 1), (5, 6, 1, 1, 7))
        self.caught("tokens", (1, 2, 0, 0, 7), (3, 4, 0, 0, 8))


class RepliesTest(unittest.TestCase):
    class Canned(io.BytesIO):
        line = io.BytesIO.readline

    def test_impossible_replies(self):
        value = b"VALUE %b 0 1 1\r\nx\r\n"
        for dialect, kind, reply in [
            (dialects.Text, "get", value % b"other" + b"END\r\n"),
            (dialects.Text, "get", value % b"k" * 2 + b"END\r\n"),
            (dialects.Text, "get", b"VALUE k 0 1 1\r\nxy\r\nEND\r\n"),
            (dialects.Text, "set", b"NOT_STORED\r\n"),
            (dialects.Meta, "incr", b"NF\r\n"),
            (dialects.Binary, "set", bytes([0x81, 1, 0, 0, 0, 0, 0, 2]) + bytes(16)),
        ]:
            with self.subTest(reply), self.assertRaises(Violation):
                dialect(self.Canned(reply)).reply(Request(kind, [b"k"]))

    def test_only_its_own_outage_excuses_a_closed_connection(self):
        world = World()
        for outage, outcome in [(None, contextlib.nullcontext()), ("a", contextlib.nullcontext()),
                                ("b", self.assertRaises(ConnectionError))]:
            with outcome, world.outage(outage), world.closing_excused_by_outage("a"):
                raise ConnectionError
        with self.assertRaises(ConnectionError), world.closing_excused_by_outage("a"):
            raise ConnectionError


class MemoryTest(unittest.TestCase):
    def test_warming_up_and_bursts_pass(self):
        samples = [min(n, 10) + 50 * (n % 7 == 0) << 20 for n in range(30)]
        self.assertEqual(memory.check_flat(samples), "10.0 MiB, then 10.0 MiB")

    def test_a_leak(self):
        with self.assertRaisesRegex(Violation, "memory grows"):
            memory.check_flat([n << 19 for n in range(30)])
