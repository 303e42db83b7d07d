"""Starts servers that have an admin address, and calls it."""

import collections
import http.client
import json
import os

import harness

SLABCTL = os.path.abspath("server/ctl/slabctl")
# With a percent escape, which must not be undone on the way.
TOKEN = "s3cret%41+/="


class Reply(collections.namedtuple("Reply", "status headers text")):
    @property
    def json(self):
        return json.loads(self.text)


def fill(connection, count, size, prefix="key"):
    """Stores the keys PREFIX0 and on, with values that do not compress."""
    for start in range(0, count, 1000):
        connection.send(b"".join(b"set %b%d 0 0 %d noreply\r\n%b\r\n"
                                 % (prefix.encode(), i, size, os.urandom(size))
                                 for i in range(start, min(start + 1000, count))))
    assert connection.ask(b"mn\r\n") == b"MN\r\n"


def read_through(connection, keys, size):
    """Reads the keys, and stores those that miss, as an application would."""
    for start in range(0, len(keys), 200):
        batch = keys[start:start + 200]
        connection.send("".join(f"mg {key}\r\n" for key in batch))
        missed = [key for key in batch if connection.line() == b"EN\r\n"]
        connection.send(b"".join(b"ms %b %d q\r\n%b\r\n" % (key.encode(), size, os.urandom(size))
                                 for key in missed))


class TestCase(harness.TestCase):
    # Counts as another address than loopback, yet nobody else can reach it.
    NOT_LOOPBACK = "[::ffff:127.0.0.1]"

    def serve(self, config="", *flags, token=TOKEN, host=harness.HOST, **options):
        """Starts a server with the tenants `default` and `shop`; `config` follows shop's table."""
        if not hasattr(self, "admin_port"):
            self.admin_port, self.shop_port = harness.free_port(), harness.free_port()
            self.admin = f"{harness.HOST}:{self.admin_port}"
        if token:
            flags += ("--admin-token-file", self.write("admin.token", token + "\n"))
        config = (f'tenants_dir = "tenants.d"\n[tenants.shop]\n'
                  f'listen = ["{harness.HOST}:{self.shop_port}"]\n{config}')
        self.server = self.slabcached("--admin", f"{host}:{self.admin_port}", *flags,
                                      config=config, **options)
        return self.server

    def shop(self):
        return self.server.connect(self.shop_port)

    def call(self, method, path, body=None, token=TOKEN, headers=()):
        """`body` is bytes, or else what becomes JSON."""
        headers = {**({"Authorization": f"Bearer {token}"} if token else {}), **dict(headers)}
        if body is not None and not isinstance(body, bytes):
            body = json.dumps(body)
        connection = http.client.HTTPConnection(harness.HOST, self.admin_port, harness.TIMEOUT)
        try:
            connection.request(method, path, body, headers)
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read().decode())
        finally:
            connection.close()

    def api(self, method, path, body=None, status=200):
        reply = self.call(method, "/api/v1" + path, body)
        self.assertEqual(reply.status, status, reply.text)
        return reply.json

    def pid_in_file(self):
        """For a server with `-P pid`."""
        with open(self.path("pid")) as file:
            return int(file.readline())

    def upgrade(self):
        report = self.api("POST", "/upgrade")
        self.server.pid = report["pid"]
        return report

    def pack_shop(self):
        """Overfills a limit of 4 MiB with values that compress, until many are packed."""
        shop = self.shop()

        def packed():
            shop.fill(3000, 2000)
            return int(shop.stats()["compressed_items"]) > 1000
        harness.wait_until(packed, "packed items")

    def starve_shop(self):
        """Loops over more keys than a limit of 4 MiB holds, until the server can tell."""
        shop, keys = self.shop(), [f"k{i}" for i in range(6000)]

        def advised():
            read_through(shop, keys, 1000)
            return self.api("GET", "/tenants/shop")["sizing"]["verdict"] == "grow"
        harness.wait_until(advised, "the advice to grow")
