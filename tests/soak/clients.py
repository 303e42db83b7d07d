"""The soak's traffic. A client's step() opens connections, uses them a while, and closes them."""

import collections
import concurrent.futures
import time

import dialects
import linearizability
from dialects import Request
from history import Violation
from world import Route, tenant_of

_KINDS = {"get": 36, "gat": 4, "set": 36, "add": 4, "replace": 4, "append": 6, "delete": 4,
          "expire": 2}
# Values that are copied into a reply, sent from their pages, and chained over several chunks.
_SIZES = {(0, 400): 850, (400, 4000): 70, (4000, 60_000): 60, (66_000, 200_000): 16,
          (200_000, 900_000): 4}
_KEY_FORMS = (b"a:%d", b"b:%d", b"k%d")
_KEYS_PER_FORM = 2000
KEYS = [form % number for form in _KEY_FORMS for number in range(_KEYS_PER_FORM)]


def _pick(random, weights):
    return random.choices(list(weights), weights.values())[0]


class Mixer:
    """Sends pipelines of all kinds of request by any route, and checks them against the history."""

    def __init__(self, world, random):
        self._world, self._history, self._random = world, world.history, random

    def step(self):
        route, dialect = self._random.choice(self._world.routes), self._random.choice(dialects.ALL)
        with self._world.closing_excused_by_outage(route.tenant):
            peer = self._world.connect(route, dialect)
            with peer.connection:
                for _ in range(self._random.randint(1, 30)):
                    self._pipeline(route, peer)

    def _key(self):
        """Every tenant uses the same keys. A few are fought over, and most are left to age."""
        number = self._random.randrange(self._random.choice([3, 40, 40, _KEYS_PER_FORM]))
        return self._random.choice(_KEY_FORMS) % number

    def _plan(self, route):
        """A request, and its Write if it is a store."""
        kind, key = _pick(self._random, _KINDS), self._key()
        if kind in dialects.STORES:
            sizes = (0, 100) if kind == "append" else _pick(self._random, _SIZES)
            write = self._history.begin(tenant_of(route, key), key, self._random.randrange(*sizes),
                                        time.monotonic())
            return Request(kind, [key], write.value, write.flags), write
        more = self._random.choice([0, 0, 3, 20]) if kind in ("get", "gat") else 0
        return Request(kind, list(dict.fromkeys([key] + [self._key() for _ in range(more)]))), None

    def _pipeline(self, route, peer):
        plan = collections.deque(self._plan(route) for _ in range(self._random.choice([1, 4, 16])))
        pipeline = Pipeline(self._history, route, [request for request, _ in plan])
        try:
            peer.connection.send(b"".join(peer.encode(request) for request, _ in plan))
            while plan:
                pipeline.judge(*plan[0], peer.reply)
                plan.popleft()
        finally:
            for _, write in plan:
                if write:
                    self._history.abandon(write, time.monotonic())
        hits = pipeline.counts["hits"]
        self._world.count({**pipeline.counts, "pipelines": 1, f"hits by {route.name}": hits,
                           f"hits in {type(peer).__name__.lower()}": hits})


class Pipeline:
    """Judges the replies to requests that are about to be sent together, and so act in order."""

    def __init__(self, history, route, requests):
        self.counts = collections.Counter()
        self._history, self._route = history, route
        self._floors = {key: history.floor(tenant_of(route, key), key)
                        for request in requests for key in request.keys}
        self._began = time.monotonic()
        # The pipeline's own writes: the last to each key, and those that it has since ended.
        self._last = {}
        self._ended = set()

    def judge(self, request, write, read_reply):
        self.counts["requests"] += 1
        try:
            reply = read_reply(request)
        except dialects.OutOfMemory:
            self.counts["stores without room"] += 1
            reply = False
        key, now = request.keys[0], time.monotonic()
        if isinstance(reply, dict):
            self.counts["misses"] += len(request.keys) - len(reply)
            for key, hit in reply.items():
                self._judge_hit(key, hit, now)
        elif not write:
            self._history.changed(tenant_of(self._route, key), key, self._began, now)
            self._replace(key, None)
        elif reply:
            self._history.acknowledge(write, now)
            self._replace(key, write.number)
        else:
            self._history.refuse(write)

    def _replace(self, key, number):
        self._floors[key] = max(self._floors[key], self._began)
        self._ended.add(self._last.get(key))
        self._last[key] = number

    def _judge_hit(self, key, hit, now):
        tenant = tenant_of(self._route, key)
        number = self._history.check(tenant, key, hit.value, hit.flags, self._floors[key], now)
        if number in self._ended:
            raise Violation(f"stale value: {tenant} {key} has write {number}, which a later "
                            "request of the same pipeline had ended")
        self.counts["hits"] += 1
        self.counts["hits on chained values"] += len(hit.value) > 65536


def _ask_each_tenant(world, make_requests):
    """Sends each a pipeline without stores, and judges the replies."""
    for route in {route.tenant: route for route in world.routes}.values():
        requests = make_requests()
        peer = world.connect(route, dialects.Text)
        with peer.connection:
            pipeline = Pipeline(world.history, route, requests)
            peer.connection.send(b"".join(map(peer.encode, requests)))
            for request in requests:
                pipeline.judge(request, None, peer.reply)


def read_every_key(world):
    """For after a start: a stale value would soon be overwritten or evicted, and never seen."""
    _ask_each_tenant(world, lambda: [Request("get", KEYS)])


def delete_keys(world, random, count):
    """So many of each tenant's. Most are cold, which a restore or an upgrade brings last."""
    _ask_each_tenant(
        world, lambda: [Request("delete", [key]) for key in random.sample(KEYS, count)])


def store_records(world, random, route, count):
    """Gives so many of the keys that the mixers use values that compress."""
    keys = random.sample(KEYS, count)
    peer = world.connect(route, dialects.Text)
    with peer.connection:
        for first in range(0, count, 50):
            writes = [world.history.begin(route.tenant, key, random.randrange(3001, 4000, 2),
                                          time.monotonic()) for key in keys[first:first + 50]]
            stores = [Request("set", [write.key], write.value, write.flags) for write in writes]
            pipeline = Pipeline(world.history, route, stores)
            peer.connection.send(b"".join(map(peer.encode, stores)))
            for store, write in zip(stores, writes):
                pipeline.judge(store, write, peer.reply)


class StalledReader:
    """Stores a large value, asks for more of it than a socket holds, and reads only in finish()."""

    def __init__(self, world, random, route, key):
        self._world, self._peer = world, world.connect(route, random.choice(dialects.ALL))
        self.connection = self._peer.connection
        write = world.history.begin(route.tenant, key, random.randrange(600_000, 900_000),
                                    time.monotonic())
        store = Request("set", [key], write.value, write.flags)
        Pipeline(world.history, route, [store]).judge(store, write, self._peer.ask)
        self._reads = [Request("get", [key])] * 10
        self._pipeline = Pipeline(world.history, route, self._reads)
        self.connection.send(b"".join(map(self._peer.encode, self._reads)))

    def finish(self):
        for read in self._reads:
            self._pipeline.judge(read, None, self._peer.reply)
        self._world.count({"hits after a stall": self._pipeline.counts["hits"]})


class Racers:
    """Races one connection of each protocol on two counters, and checks that they linearize."""

    _KEYS = (b"left", b"right")

    def __init__(self, world, random):
        self._world, self._random = world, random
        self._route = Route("listener", "counters", world.ports["counters"])

    def step(self):
        if self._world.counters_lock.acquire(timeout=0.01):
            try:
                self._race_all()
            finally:
                self._world.counters_lock.release()
            time.sleep(0.001)  # Lets another have the lock.

    def _race_all(self):
        with self._world.closing_excused_by_outage("counters"):
            # Just short of a power of ten, so that the number outgrows its item.
            initial = 10 ** self._random.randint(2, 18) - 50
            peer = self._world.connect(self._route, dialects.Text)
            with peer.connection:
                for key in self._KEYS:
                    peer.ask(Request("set", [key], b"%d" % initial))
                with concurrent.futures.ThreadPoolExecutor(len(dialects.ALL)) as pool:
                    races = [pool.submit(self._race, each, self._moves()) for each in dialects.ALL]
                done = [entry for race in races for entry in race.result()]
                done += [(key, self._read(peer, key)) for key in self._KEYS]
            for key in self._KEYS:
                linearizability.check(initial, [each for name, each in done if name == key])
            self._world.count({"counter operations": len(done),
                               "cas races lost": sum(each.after is None for _, each in done)})

    def _moves(self):
        return [(self._random.choice(self._KEYS), self._random.choice(["incr", "cas"]),
                 self._random.randint(1, 9)) for _ in range(40)]

    def _race(self, dialect, moves):
        peer, done = self._world.connect(self._route, dialect), []
        with peer.connection:
            for key, kind, delta in moves:
                if kind == "incr":
                    began, after, ended = _timed(peer, Request("incr", [key], number=delta))
                    before = after - delta
                else:
                    read = self._read(peer, key)
                    done.append((key, read))
                    before, after = read.after, read.after + delta
                    began, stored, ended = _timed(
                        peer, Request("cas", [key], b"%d" % after, number=read.token))
                    after = after if stored else None
                done.append((key, linearizability.Operation(began, ended, before, after)))
        return done

    def _read(self, peer, key):
        began, hits, ended = _timed(peer, Request("get", [key]))
        if key not in hits:
            raise Violation(f"the counter {key} was lost, within its tenant's reserve")
        value = int(hits[key].value)
        return linearizability.Operation(began, ended, value, value, hits[key].token)


def _timed(peer, request):
    return time.monotonic(), peer.ask(request), time.monotonic()
