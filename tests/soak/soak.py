"""Runs clients of every protocol and route through upheavals, and checks every reply.

The first half of the run has restarts, upgrades and crashes. The second keeps one process, whose
memory must stay flat. The seed fixes what each thread draws, but not how the threads interleave.
"""

import argparse
import random
import sys
import threading
import time
import unittest

import admin
import clients
import harness
import memory
from upheavals import Upheavals
from world import World

# A run that saw none of one of these has proved too little, and goes on.
_EVIDENCE = ("hits by prefix", "hits by login", "hits by listener", "hits in text", "hits in meta",
             "hits in binary", "hits on chained values", "counter operations", "cas races lost",
             "pages reassigned", "table doublings", "items restored", "items kept out",
             "hits after a stall", "trainings", "hits on packed values", "connections passed",
             "items warmed", "fetches from a peer", "keys deleted by prefix",
             "bytes written behind")
_EXTRA_ROUNDS = 5


def parse(arguments):
    parser = argparse.ArgumentParser(prog="soak", description=__doc__)
    parser.add_argument("--seconds", type=float, default=8,
                        help="how long to run; at least until all has happened once (default 8)")
    parser.add_argument("--upgrades", type=int, default=0,
                        help="begin with so many, of which a third have a process killed")
    parser.add_argument("--seed", type=int, default=1, help="default 1")
    parser.add_argument("--io", choices=["auto", "epoll", "uring"], default=harness.IO)
    parser.add_argument("--store", choices=["rocksdb", "file"], default="rocksdb")
    parser.add_argument("--flash", choices=["on", "off"], default="on")
    return parser.parse_args(arguments)


class Soak(admin.TestCase):
    options = parse([])

    def test_soak(self):
        print(f"soak: {vars(self.options)}", flush=True)
        self.world = World(flash=self.options.flash == "on")
        self.random = random.Random(self.options.seed)
        self.upheavals = Upheavals(self, self.world, self.random, self.options.store)
        threads = [self.start_client(kind) for kind in [clients.Mixer] * 4 + [clients.Racers]]
        try:
            self.run_upgrades(self.options.upgrades)
            self.run_with_restarts(self.options.seconds / 2)
            self.run_one_process(self.options.seconds / 2)
        except Exception:
            print(f"The server's log ends:\n{self.upheavals.server.log()[-4000:]}")
            raise
        finally:
            self.world.finished = True
            for thread in threads:
                thread.join()
            for name, count in sorted(self.world.counts().items()):
                print(f"{count:12,} {name}")
        if self.world.failures:
            raise self.world.failures[0]

    def start_client(self, kind):
        client = kind(self.world, random.Random(self.random.getrandbits(64)))
        thread = threading.Thread(target=self.world.repeat, args=[client.step], daemon=True)
        thread.start()
        return thread

    def run_round(self, upheavals):
        """Each of them once, in a random order."""
        for upheaval in self.random.sample(upheavals, len(upheavals)):
            self.upheavals.let_clients_work(self.random.uniform(0, 0.3))
            upheaval()
            self.world.count({f"upheavals: {upheaval.__name__.replace('_', ' ')}": 1})
        self.upheavals.let_clients_work(0)

    def run_upgrades(self, count):
        upheavals = self.upheavals
        for number in range(count):
            upgrade = upheavals.kill_during_upgrade if number % 3 == 2 else upheavals.upgrade
            self.run_round([upgrade, self.random.choice(upheavals.live)])
            if number % 20 == 19:
                self.run_round([upheavals.crash_soon])

    def run_with_restarts(self, seconds):
        everything = self.upheavals.live + self.upheavals.restarts
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            self.run_round(everything)
        for _ in range(_EXTRA_ROUNDS):
            if self.missing_evidence():
                self.run_round(everything)
        self.assertEqual(self.missing_evidence(), [])

    def missing_evidence(self):
        wanted = _EVIDENCE + (("hits on flash",) if self.world.flash else ())
        return [name for name in wanted if not self.world.counts()[name]]

    def run_one_process(self, seconds):
        samples, until = [], time.monotonic() + seconds
        while time.monotonic() < until:
            self.run_round(self.upheavals.live)
            pages = self.api("GET", "/status")["used_bytes"]
            samples.append(self.upheavals.server.resident_bytes() - pages)
        if seconds < memory.MIN_SECONDS or harness.sanitized():
            print(f"Memory is not judged: that takes --seconds {2 * memory.MIN_SECONDS} or more, "
                  "and no sanitizer.")
        else:
            print(f"Resident memory beside the cache's pages: {memory.check_flat(samples)}")


if __name__ == "__main__":
    Soak.options = parse(sys.argv[1:])
    harness.IO = Soak.options.io
    unittest.main(argv=sys.argv[:1], verbosity=2)
