"""Warming from a running slabcached or memcached, and what a bad source costs."""

import json
import os
import signal
import socket
import threading

import admin
import harness

ITEMS = 3000
SLOW = 'warm_rate = "64KiB"\n'


class Case(admin.TestCase):
    def warming(self, tenant="shop"):
        return self.api("GET", f"/tenants/{tenant}")["warming"]

    def await_state(self, state, tenant="shop"):
        harness.wait_until(lambda: self.warming(tenant)["state"] == state, state)
        return self.warming(tenant)

    def slabctl(self, *words):
        return harness.run("--admin", self.admin, "--token-file", self.path("admin.token"), *words,
                           program=admin.SLABCTL)

    def await_value(self, connection, key, value):
        harness.wait_until(lambda: connection.get(key) == value, f"{key} to be {value}")


class FromAnySource:
    def setUp(self):
        self.source = self.start_source()
        self.old = self.source.connect()
        admin.fill(self.old, ITEMS, 300)

    def warm(self, keys=""):
        self.serve(f'warm_from = "{harness.HOST}:{self.source.port}"\n{keys}')
        harness.wait_until(lambda: self.warming()["state"] != "connecting", "the source")
        return self.shop()

    def test_all_is_copied_as_it_was_and_outlives_the_source(self):
        large = os.urandom(700_000)
        self.old.set("large", large)
        self.old.set("brief", "1", flags=77, ttl=1000)
        self.old.ask("ms YSBiJf8= 1 b\r\nx\r\n")
        stores = self.old.stats()["cmd_set"]
        new = self.warm()
        self.assertEqual(self.await_state("following")["copied"], ITEMS + 3)
        self.assertEqual(self.old.stats()["cmd_set"], stores)
        self.assertEqual(self.old.ask("mg key5 h\r\n"), b"HD h0\r\n")
        value = self.old.get("key5")
        self.source.kill()
        self.await_state("connecting")
        self.assertEqual((new.get("key5"), new.get("large")), (value, large))
        self.assertRegex(new.ask("mg brief f t\r\n"), rb"HD f77 t(9[3-9]\d|1000)\r\n")
        self.assertEqual(new.ask("mg YSBiJf8= b s\r\n"), b"HD s1\r\n")
        self.assertIsNone(new.get("absent"))

    def test_commands_find_items_that_have_not_been_copied(self):
        self.old.set("count", "41")
        new = self.warm(SLOW)
        self.assertEqual(new.ask("incr count 1\r\n"), b"42\r\n")
        self.assertEqual(new.ask("add key7 0 0 1\r\nx\r\n"), b"NOT_STORED\r\n")
        cas = int(self.old.ask("mg key8 c\r\n")[4:])
        self.assertEqual(new.ask(f"cas key8 0 0 1 {cas}\r\nx\r\n"), b"STORED\r\n")
        self.assertEqual(new.ask("delete key9\r\n"), b"DELETED\r\n")
        self.assertIsNone(new.get("key9"))
        self.assertEqual(self.call("GET", "/readyz?warm=0.9").status, 503)
        self.assertEqual(self.call("GET", "/readyz").status, 200)
        many = "get " + " ".join(f"key{i}" for i in range(100, 200)) + "\r\n"
        self.assertEqual(new.ask(many, b"END\r\n"), self.old.ask(many, b"END\r\n"))
        self.assertGreater(self.warming()["fetches"], 0)
        self.assertEqual(self.old.get("count"), b"41")

    def test_changes_at_the_source_void_the_copies(self):
        self.old.set("count", "1")
        self.old.set("own", "5")
        new = self.warm()
        self.await_state("following")
        self.assertEqual(self.call("GET", "/readyz?warm=1").status, 200)
        new.set("own", "here")
        with self.source.connect() as binary:
            self.assertEqual(binary.ask_binary(4, b"key4"), 0)
        self.await_value(new, "key4", None)
        self.await_state("following")
        new.ask("touch key3 1000\r\n")
        self.old.set("key1", "newer")
        self.old.ask("delete key2\r\n")
        self.old.ask("incr count 1\r\n")
        for key, value in (("key1", b"newer"), ("key2", None), ("count", b"2")):
            self.await_value(new, key, value)
        self.old.ask("flush_all\r\n")
        self.await_value(new, "key3", None)
        harness.wait_until(lambda: new.stats()["curr_items"] == "1", "the copies to go")
        self.assertEqual(new.get("own"), b"here")

    def test_a_source_that_falls_silent_while_it_is_written_to_costs_misses(self):
        new = self.warm()
        self.await_state("following")
        self.old.set("key1", "newer")
        self.await_value(new, "key1", b"newer")
        self.source.signal(signal.SIGSTOP)
        try:
            self.assertIsNone(new.get("absent"))
            harness.wait_until(lambda: self.warming()["doubts"] == 1, "doubt")
            self.assertIsNone(new.get("key2"))
        finally:
            self.source.signal(signal.SIGCONT)
        self.await_state("following")
        self.assertEqual(new.get("key5"), self.old.get("key5"))


class FromSlabcached(FromAnySource, Case):
    def start_source(self):
        return self.slabcached()

    def test_the_most_used_items_come_first(self):
        hot = [f"key{i}" for i in range(0, ITEMS, 100)]
        for key in hot * 3:
            self.old.get(key)
        new = self.warm(SLOW)
        harness.wait_until(lambda: self.warming()["copied"] >= len(hot), "the first copies")
        self.api("DELETE", "/tenants/shop/warming")
        self.assertLess(self.warming()["copied"], ITEMS / 2)
        self.assertEqual([key for key in hot if new.get(key) is None], [])

    def test_a_datagram_waits_for_its_item(self):
        port = harness.free_port()
        self.slabcached("--warm-from", self.source.port, "-U", port, config=SLOW)
        with socket.socket(type=socket.SOCK_DGRAM) as client:
            client.settimeout(harness.TIMEOUT)
            harness.wait_until(lambda: client.sendto(b"\0\1\0\0\0\1\0\0mg key7 s\r\n", (
                harness.HOST, port)) and client.recv(100)[8:] == b"HD s300\r\n", "a hit")

    def test_a_restart_with_a_snapshot_does_not_bring_back_what_was_deleted(self):
        config = f'warm_from = "{harness.HOST}:{self.source.port}"\n[snapshot]\npath = "saved"'
        self.serve(config)
        self.await_state("following")
        self.shop().ask("delete key1\r\n")
        self.server.stop()
        self.serve(config)
        self.assertIsNone(self.shop().get("key1"))
        self.assertIsNone(self.warming())


class FromMemcached(FromAnySource, Case):
    def start_source(self):
        return self.memcached()


class Operating(Case):
    def test_slabctl_moves_tenants_with_a_login_or_a_token_over_tls(self):
        harness.run("req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1",
                    "-nodes", "-subj", "/CN=source", "-addext", "subjectAltName=IP:127.0.0.1",
                    "-keyout", "key.pem", "-out", "cert.pem", program="openssl", cwd=self.folder)
        secure = harness.free_port()
        source = self.slabcached(port=None, config=f"""
            listen = ["{harness.HOST}:{(plain := harness.free_port())}", "tls:127.0.0.1:{secure}"]
            tls = {{ chain_cert = "cert.pem", key = "key.pem" }}
            admin = {{ token = "theirs" }}
            tenants.shop = {{ password = "secret" }}""")
        old = source.connect(plain)
        old.set("k", "of default")
        old.set("auth", "shop secret")
        old.set("k", "of shop")
        self.serve('[tenants.ads]\nprefix = "ads:"')
        warm = ["--from", f"tls:127.0.0.1:{secure}", "--ca-cert", "cert.pem"]
        login = ["--login", "shop", "--password-file"]
        for words, cause in ((warm[:2], "self-signed certificate"),
                             ([*warm, *login, self.write("bad", "guess")], "authentication fail"),
                             ([*warm, "--from-token-file", self.path("bad")], "not its admin")):
            result = self.slabctl("tenants", "warm", "shop", *words)
            self.assertEqual(result.returncode, 1)
            self.assertIn(cause, result.stderr)
            self.slabctl("tenants", "warm", "shop", "--stop")
        result = self.slabctl("tenants", "warm", "shop", *warm, *login, self.write("p", "secret"))
        self.assertRegex(result.stdout, r"shop +tls:\S+ +following +100")
        self.assertEqual(self.shop().get("k"), b"of shop")
        self.assertIn("already", self.slabctl("tenants", "warm", "shop", *warm).stderr)
        self.assertIn("is being warmed", self.slabctl("upgrade").stderr)
        self.assertIn("ended", self.slabctl("tenants", "warm", "shop", "--stop").stdout)

        result = self.slabctl("tenants", "warm", "--all", *warm, "--json",
                              "--from-token-file", self.write("t", "theirs"))
        states = {each["tenant"]: each["state"] for each in json.loads(result.stdout)["warmings"]}
        self.assertEqual(states, {"ads": "failed", "default": "following", "shop": "following"})
        self.assertEqual(self.server.connect().get("k"), b"of default")
        self.assertIn('warming_ratio{tenant="shop"} 1', self.call("GET", "/metrics").text)

    def test_only_an_operator_names_a_source_or_another_tenant(self):
        self.serve()
        body = {"from": f"{harness.HOST}:{self.server.port}"}
        self.assertEqual(self.call("POST", "/api/v1/warming", body, token=None).status, 401)
        self.assertIn("HOST:PORT", self.api("POST", "/warming", {"from": "*:1"}, 400)["error"])
        client = self.server.connect()
        client.ask("peer hello 1\r\n")
        client.send("peer open 0 1000 shop\r\npeer token guess\r\n")
        self.assertIn(b"needs the source's admin token", client.line())
        self.assertTrue(client.closed())
        self.api("POST", "/tenants/default/warming", body, 202)
        harness.wait_until(lambda: self.warming("default")["note"] == "that is this very server")

    def test_a_memcached_gets_a_login_only_if_it_asks_for_one(self):
        for flags, state in ((["-Y", self.write("users", "ann:secret\n")], "following"),
                             ([], "failed")):
            source = self.memcached(*flags)
            self.serve(f'warm_from = "{source.port}"\nwarm_login = "ann"\nwarm_password = "secret"')
            self.await_state(state)
            self.assertNotIn("secret", self.call("GET", "/api/v1/tenants/shop").text)
            self.server.stop()
        self.assertEqual(source.connect().stats()["curr_items"], "0")

    def test_a_dead_or_lying_source_holds_up_neither_requests_nor_readiness(self):
        def lie(listener):
            with listener.accept()[0] as connection:
                connection.recv(100)
                connection.sendall(b"PEER 1 liar\r\n")
                connection.recv(100)
                connection.sendall(b"\x01\0\0\0\0\xff\xff\xff\xff")

        with socket.create_server((harness.HOST, 0)) as listener:
            liar = threading.Thread(target=lie, args=[listener])
            liar.start()
            self.serve(f'warm_from = "{listener.getsockname()[1]}"',
                       "--warm-from", harness.free_port())
            liar.join()
            harness.wait_until(lambda: "malformed" in (self.warming()["note"] or ""), "the lie")
            for client in (self.shop(), self.server.connect()):
                self.assertIsNone(client.get("k"))
                self.assertEqual(client.ask("add k 0 0 1\r\nv\r\n"), b"STORED\r\n")
            self.assertIn("refused", self.warming("default")["note"])
            self.assertEqual(self.slabctl("ready", "--warm", 1).returncode, 0)
