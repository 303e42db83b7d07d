"""What the soak's threads share: the tenants, the routes to them, and word of outages."""

import collections
import contextlib
import threading

import harness
from history import History

PASSWORD = b"open-sesame"
# `visitor` comes and goes. `counters` is left in peace, within its reserve, so it may not miss.
TENANTS = ("default", "a", "b", "vault", "visitor")

# A `tenant` of None is the shared listener, where each key's prefix decides.
Route = collections.namedtuple("Route", "name tenant port login", defaults=[False])


def tenant_of(route, key):
    return route.tenant or {b"a:": "a", b"b:": "b"}.get(key[:2], "default")


class World:
    def __init__(self, flash=False):
        self.flash = flash
        self.history = History()
        self.ports = {name: harness.free_port() for name in TENANTS + ("counters", "admin")}
        self.routes = [
            Route("prefix", None, self.ports["default"]),
            Route("login", "vault", self.ports["default"], login=True),
            Route("login", "vault", self.ports["vault"], login=True),
            *(Route("listener", name, self.ports[name]) for name in ("a", "b", "visitor")),
        ]
        self.failures = []
        self.finished = False
        # Held by a race, and by whatever may lose the counters though their connections stay.
        self.counters_lock = threading.Lock()
        self._counts = collections.Counter()
        self._changed = threading.Condition()
        self._working = 0
        self._paused = False
        # Each start and each end of an outage adds one. None stands for the whole server.
        self._edges = collections.Counter()

    def config(self, store, memory, restore_wait):
        listen = {name: f'listen = "{harness.HOST}:{port}"' for name, port in self.ports.items()}
        flash = 'flash = {path = "flash", size = "24MiB", segment_size = "1MiB"}'
        return f"""
            memory = "{memory}MiB"
            page_size = "128KiB"
            tenants_dir = "tenants.d"
            {flash if self.flash else ""}
            [admin]
            {listen["admin"]}
            token_file = "admin.token"
            [snapshot]
            path = "snapshots"
            store = "{store}"
            restore_wait = "{restore_wait}"
            [tenants.a]
            {listen["a"]}
            prefix = "a:"
            [tenants.b]
            {listen["b"]}
            prefix = "b:"
            [tenants.vault]
            {listen["vault"]}
            prefix = "vault:"
            password = "{PASSWORD.decode()}"
            [tenants.visitor]
            {listen["visitor"]}
            [tenants.counters]
            {listen["counters"]}
            reserve = "2MiB"
        """

    def connect(self, route, dialect):
        """The dialect, on a new connection that has logged in if the route needs it."""
        with contextlib.ExitStack() as unless_ready:
            peer = dialect(unless_ready.enter_context(harness.Connection(route.port)))
            if route.login:
                assert peer.log_in(route.tenant.encode(), PASSWORD, b"vault:"), "login refused"
            unless_ready.pop_all()
        return peer

    def count(self, counts):
        with self._changed:
            self._counts.update(counts)

    def counts(self):
        with self._changed:
            return self._counts.copy()

    @contextlib.contextmanager
    def outage(self, tenant=None):
        """Meanwhile the tenant's connections, or all, may be closed or refused."""
        self._edges[tenant] += 1
        yield
        self._edges[tenant] += 1

    @contextlib.contextmanager
    def closing_excused_by_outage(self, tenant):
        """Ends the block quietly at a ConnectionError, but only if an outage overlaps it."""
        def edges():
            return self._edges[None], self._edges[tenant]
        before = edges()
        try:
            yield
        except ConnectionError:
            if edges() == before and not any(edge % 2 for edge in before):
                raise

    @contextlib.contextmanager
    def pause(self):
        """Waits until no client is in a step, and keeps them out."""
        with self._changed:
            self._paused = True
            assert self._changed.wait_for(lambda: not self._working, 2 * harness.TIMEOUT)
        try:
            yield
        finally:
            with self._changed:
                self._paused = False
                self._changed.notify_all()

    def repeat(self, step):
        """A client thread's body: calls `step` until the run ends or anything fails."""
        while not self.finished and not self.failures:
            with self._changed:
                self._changed.wait_for(lambda: not self._paused)
                self._working += 1
            try:
                step()
            except Exception as failure:
                self.failures.append(failure)
            finally:
                with self._changed:
                    self._working -= 1
                    self._changed.notify_all()
