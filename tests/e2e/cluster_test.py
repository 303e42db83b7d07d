"""examples/cluster: three nodes and two tenants behind nutcracker, as one restarts or moves."""

import collections
import concurrent.futures
import pathlib
import random
import re
import threading

import harness

KEYS = [f"{i * 7919:x}-key" for i in range(300)]


class Client:
    """Reads and changes one tenant's keys, and knows which values each may have."""

    def __init__(self, tenant, port):
        self.tenant = tenant
        self.connection = harness.Connection(port)
        self.random = random.Random(tenant)
        # None is absence. A change that failed may or may not have happened.
        self.possible = {key: {None} for key in KEYS}
        self.writes = 0
        self.served = collections.Counter()
        self.failed = collections.Counter()

    def ask(self, key, request):
        """The reply's first line; None if the proxy could not reach the node."""
        line = self.connection.ask(request)
        failed = line.startswith(b"SERVER_ERROR")
        (self.failed if failed else self.served)[key] += 1
        return None if failed else line

    def change(self, key, delete=False):
        self.writes += 1
        value = None if delete else f"{self.tenant} {key} {self.writes}"
        line = self.ask(key, f"delete {key}\r\n" if delete else
                        f"set {key} 0 0 {len(value)}\r\n{value}\r\n")
        assert line in (None, b"STORED\r\n", b"DELETED\r\n", b"NOT_FOUND\r\n"), line
        self.possible[key] = {value} if line else self.possible[key] | {value}

    def check(self, key):
        """Nothing is evicted here, so a miss of a stored key is wrong too."""
        line = self.ask(key, f"get {key}\r\n")
        if line:
            value = None
            if line != b"END\r\n":
                value = self.connection.read_until(b"END\r\n").decode().split("\r\n")[0]
            assert value in self.possible[key], (self.tenant, key, value, self.possible[key])

    def run(self, stop):
        # The other half is only read, so it can only have come through the restart.
        changing = set(KEYS[::2])
        for _ in range(1_000_000):
            if stop.is_set():
                break
            key = self.random.choice(KEYS)
            if key in changing and self.random.random() < 0.5:
                self.change(key, delete=self.random.random() < 0.2)
            else:
                self.check(key)


class Cluster(harness.TestCase):
    def setUp(self):
        self.ports = collections.defaultdict(harness.free_port)
        for name in ("node1.toml", "node2.toml", "node3.toml", "nutcracker.yml"):
            text = pathlib.Path("examples/cluster", name).read_text()
            text = re.sub(r"(?<=127.0.0.1:)\d+", lambda old: str(self.ports[int(old[0])]), text)
            # On a busy machine a node can be slow without being down.
            self.write(name, text.replace("timeout: 1000", f"timeout: {1000 * harness.TIMEOUT}"))

    def node(self, number):
        return self.slabcached("--config", f"node{number}.toml", port=None)

    def start_proxy(self, config="nutcracker.yml", last_port=11402):
        proxy = self.start(["/usr/sbin/nutcracker", "-c", config, "-a", harness.HOST,
                            "-o", "nutcracker.log",
                            "-s", harness.free_port()])
        self.addCleanup(lambda: proxy.process.returncode is None and proxy.kill())
        proxy.wait_for(lambda: harness.accepts(self.ports[last_port]), "nutcracker's port")
        return proxy

    def test_a_node_is_replaced_without_a_miss(self):
        nodes = {number: self.node(number) for number in (1, 2, 3)}
        old_proxy = self.start_proxy()
        client = Client("shop", self.ports[11401])
        self.addCleanup(lambda: client.connection.close())
        for key in KEYS:
            client.change(key)

        def moved(name):
            text = pathlib.Path(self.path(name)).read_text()
            for port in (11401, 11402, 11420, 11421, 11422):
                text = text.replace(f":{self.ports[port]}", f":{self.ports[port + 100]}")
            return text
        config = moved("node2.toml").replace("node2.", "node4.")
        for tenant, port in (("shop", 11421), ("search", 11422)):
            heading = f"[tenants.{tenant}]\n"
            config = config.replace(heading, f'{heading}warm_from = "{self.ports[port]}"\n')
        self.write("node4.toml", config)
        new_node = self.node(4)
        self.start_proxy(self.write("new.yml", moved("nutcracker.yml")), 11502)
        new_node.wait_for_log("warm, with", count=2)
        for key in KEYS[::2]:
            client.change(key, delete=client.random.random() < 0.3)
        source, copy = nodes[2].connect(self.ports[11421]), new_node.connect(self.ports[11521])
        values = [source.get(key) for key in KEYS]
        harness.wait_until(lambda: [copy.get(key) for key in KEYS] == values, "the lag to pass")

        client.connection.close()
        client.connection = harness.Connection(self.ports[11501])
        for key in KEYS[::3]:
            client.check(key)
            client.change(key)
        old_proxy.kill()
        nodes[2].stop()
        for key in KEYS:
            client.check(key)
        self.assertFalse(client.failed)

    def test_one_node_restarts_warm_under_load(self):
        nodes = {number: self.node(number) for number in (1, 2, 3)}
        self.start_proxy()
        clients = [Client("shop", self.ports[11401]), Client("search", self.ports[11402])]
        for client in clients:
            self.addCleanup(client.connection.close)
            for key in KEYS:
                client.change(key)
        # Both pools name their nodes alike, so they place keys alike.
        direct = nodes[2].connect(self.ports[11421])
        on_node2 = {key for key in KEYS if direct.get(key)}
        self.assertTrue(30 < len(on_node2) < 200, len(on_node2))

        def more_are(outcome, keys):
            def counts():
                return [sum(getattr(client, outcome)[key] for key in keys) for client in clients]
            before = counts()
            harness.wait_until(lambda: any(load.done() for load in loads) or all(
                now > then + 300 for now, then in zip(counts(), before)), f"{outcome} requests")

        stop = threading.Event()
        with concurrent.futures.ThreadPoolExecutor() as pool:
            loads = [pool.submit(client.run, stop) for client in clients]
            try:
                more_are("served", on_node2)
                nodes[2].stop()
                more_are("failed", on_node2)
                more_are("served", set(KEYS) - on_node2)
                self.node(2)
                more_are("served", on_node2)
            finally:
                stop.set()
        for client, load in zip(clients, loads):
            load.result()
            self.assertLessEqual(set(client.failed), on_node2)
            client.failed.clear()
            for key in KEYS:
                client.check(key)
            self.assertFalse(client.failed)
