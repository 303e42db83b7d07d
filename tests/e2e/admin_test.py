"""The admin address: who may use it, what it does with bad requests, the API and the metrics."""

import concurrent.futures
import os
import re
import resource
import socket

import admin
import harness

CHANGES = [("POST", "/api/v1/tenants"), ("PATCH", "/api/v1/tenants/shop"),
           ("DELETE", "/api/v1/tenants/shop"), ("POST", "/api/v1/tenants/shop/flush"),
           ("POST", "/api/v1/snapshot"), ("POST", "/api/v1/reload")]
READS = ["/metrics", "/api/v1/status", "/api/v1/tenants", "/api/v1/tenants/shop", "/api/v1/slabs",
         "/api/v1/moves", "/api/v1/snapshot"]


class Access(admin.TestCase):
    def test_changes_need_the_token_and_reads_on_loopback_do_not(self):
        self.serve()
        self.shop().set("k", "v")
        for token in (None, "wrong", admin.TOKEN[:-1], admin.TOKEN + "x", "s3cretA+/="):
            for method, path in CHANGES:
                self.assertEqual(self.call(method, path, {"name": "x"}, token).status, 401, path)
        self.assertEqual(self.shop().get("k"), b"v")
        for path in READS:
            self.assertEqual(self.call("GET", path, token=None).status, 200, path)

    def test_without_a_token_it_says_how_to_set_one(self):
        self.serve(token=None)
        for authorization in ("Bearer ", "Bearer x"):
            reply = self.call("POST", "/api/v1/reload", headers={"Authorization": authorization})
            self.assertEqual(reply.status, 403)
            self.assertIn("--admin-token-file", reply.json["error"])

    def test_elsewhere_reads_need_the_token_but_probes_do_not(self):
        self.serve(host=self.NOT_LOOPBACK)
        for path in READS:
            self.assertEqual(self.call("GET", path, token=None).status, 401, path)
            self.assertEqual(self.call("GET", path).status, 200, path)
        for path in ("/healthz", "/readyz", "/"):
            self.assertEqual(self.call("GET", path, token=None).status, 200, path)

    def test_a_reload_changes_the_token(self):
        self.serve()
        self.write("admin.token", "second")
        self.api("POST", "/reload")
        self.api("POST", "/reload", status=401)
        self.assertEqual(self.call("POST", "/api/v1/reload", token="second").status, 200)

    def test_other_sites_are_refused(self):
        self.serve()
        for host, status in [("localhost:1", 200), ("[::1]:1", 200), ("LOCALHOST", 200),
                             ("other.example", 403), ("localhost.other.example", 403),
                             ("127.0.0.1.other.example:80", 403)]:
            reply = self.call("GET", "/api/v1/tenants", token=None, headers={"Host": host})
            self.assertEqual(reply.status, status, host)
        for headers in ({"Origin": "http://other.example"}, {"Origin": "null"},
                        {"Origin": "http://127.0.0.1:1"}, {"Sec-Fetch-Site": "cross-site"}):
            for method in ("GET", "POST", "OPTIONS"):
                reply = self.call(method, "/api/v1/snapshot", headers=headers)
                self.assertEqual(reply.status, 403, headers)
                self.assertNotIn("access-control", str(reply.headers).lower())
        own = self.call("POST", "/api/v1/reload", headers={"Origin": f"http://{self.admin}"})
        self.assertEqual(own.status, 200)
        self.assertIn("frame-ancestors 'none'", own.headers["Content-Security-Policy"])

    def test_a_proxy_needs_its_public_name_but_not_for_health_checks(self):
        self.serve("[admin]\npublic_name = 'Cache.example'")
        for headers, status in [
                ({"Host": "cache.example"}, 200),
                ({"Host": "cache.example", "Origin": "https://cache.example:8443"}, 200),
                ({"Origin": "https://cache.example", "Sec-Fetch-Site": "same-origin"}, 200),
                ({"Host": "cache.example", "Origin": "https://cache.example.other"}, 403),
                ({"Host": "other.example"}, 403)]:
            for path in ("/", "/main.js", "/api/v1/tenants"):
                reply = self.call("GET", path, token=None, headers=headers)
                self.assertEqual(reply.status, status, headers)
        self.assertIn("public_name", reply.json["error"])
        for path in ("/healthz", "/readyz"):
            reply = self.call("GET", path, token=None, headers={"Host": "other.example"})
            self.assertEqual(reply.status, 200)


class Http(admin.TestCase):
    def status_of(self, request):
        with harness.Connection(self.admin_port) as connection:
            return int(connection.ask(request).split()[1])

    def test_bad_requests_get_errors(self):
        self.serve()
        post = f"POST /api/v1/reload HTTP/1.1\r\nAuthorization: Bearer {admin.TOKEN}\r\n"
        for request, status in [
            ("nonsense\r\n\r\n", 400),
            ("GET /nothing HTTP/1.1\r\n\r\n", 404),
            ("GET /../BUILD.bazel HTTP/1.1\r\n\r\n", 404),
            ("GET /api/v1/tenants/%ff%0a HTTP/1.1\r\n\r\n", 404),
            ("GET /api/v1/reload HTTP/1.1\r\n\r\n", 405),
            (f"GET /{'a' * 7000} HTTP/1.1\r\n\r\n", 414),
            ("GET / HTTP/1.1\r\n" + "A: b\r\n" * 20000, 400),
            (f"GET / HTTP/1.1\r\nRange: bytes={'0-,' * 2600}0-\r\n\r\n", 200),
            (post + "\r\n", 200),
            (post + "Content-Length: 70000\r\n\r\n" + "x" * 70000, 413),
            (post + "Content-Length: -1\r\n\r\n", 413),
            (post + "Content-Encoding: gzip\r\nContent-Length: 1\r\n\r\nx", 415),
            (post + "Transfer-Encoding: chunked\r\n\r\n" + f"400\r\n{'x' * 1024}\r\n" * 200, 400),
        ]:
            self.assertEqual(self.status_of(request), status, request[:150])
        self.assertEqual(self.call("GET", "/healthz").json, {"healthy": True})

    def test_idle_connections_delay_neither_requests_nor_the_stop(self):
        server = self.serve()
        for _ in range(200):
            server.connect(self.admin_port).send("GET /healthz HTTP/1.1\r\n")
        self.assertEqual(self.call("GET", "/healthz").status, 200)
        self.assertLess(len(os.listdir(f"/proc/{server.pid}/fd")), 150)
        self.assertLess(len(os.listdir(f"/proc/{server.pid}/task")), 30)

    def test_stalled_requests_delay_no_health_check(self):
        server = self.serve()
        stalled = [server.connect(self.admin_port) for _ in range(4)]
        for connection in stalled:
            connection.send("POST /api/v1/reload HTTP/1.1\r\n"
                            f"Authorization: Bearer {admin.TOKEN}\r\n"
                            "Content-Length: 2\r\n\r\n")
        for start in ("GET /healthz", "HEAD /readyz?x"):
            self.assertEqual(self.status_of(f"{start} HTTP/1.1\r\nContent-Length: 2\r\n\r\n"), 200)
        # None has run out of time meanwhile.
        for connection in stalled:
            self.assertIn(b" 200 ", connection.ask("{}"))

    def test_descriptors_above_1024(self):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
        server = self.serve("", "-c", 2000)
        for connection in [server.connect() for _ in range(1100)]:
            connection.get("k")
        self.assertEqual(self.api("GET", "/status")["connections"], 1100)

    def test_a_port_in_use_stops_the_start(self):
        with socket.create_server((harness.HOST, 0)) as taken:
            port = taken.getsockname()[1]
            result = harness.run("-p", harness.free_port(), "--admin", port)
        self.assertEqual(result.returncode, 1)
        self.assertRegex(result.stderr, f"--admin.*{port}.*in use")


class Api(admin.TestCase):
    def test_a_tenant_from_start_to_end(self):
        self.serve()
        port = harness.free_port()
        settings = {"listen": [f"127.0.0.1:{port}"], "limit": "8MiB", "weight": 2, "persist": False}
        self.assertEqual(self.api("POST", "/tenants", {"name": "ads", **settings}, 201)["added"],
                         ["ads"])
        self.server.stop()
        ads = self.serve().connect(port)
        admin.fill(ads, 10, 100)
        self.assertEqual([len(ads.get("key1")), ads.get("none")], [100, None])
        expected = {"limit_bytes": 8 << 20, "weight": 2, "persist": False, "items": 10, "hits": 1,
                    "misses": 1, "hit_ratio": 0.5, "connections": 1, "listen": settings["listen"]}
        tenant = self.api("GET", "/tenants/ads")
        self.assertEqual({key: tenant[key] for key in expected}, expected)
        [slabs] = self.api("GET", "/slabs?tenant=ads")["tenants"]
        self.assertEqual(sum(each["items"] for each in slabs["classes"]), 10)

        self.shop().set("key1", "shop's")
        self.api("POST", "/tenants/ads/flush")
        self.assertEqual([ads.get("key1"), self.shop().get("key1")], [None, b"shop's"])

        self.api("PATCH", "/tenants/ads", {"limit": None, "password": "hunter2"})
        tenant = self.api("GET", "/tenants/ads")
        self.assertEqual([tenant["limit_bytes"], tenant["has_password"]], [None, True])
        self.assertNotIn("hunter2", str(tenant) + self.server.log())

        self.assertEqual(self.api("DELETE", "/tenants/ads")["removed"], ["ads"])
        self.assertTrue(ads.closed())
        self.assertEqual([each["name"] for each in self.api("GET", "/tenants")["tenants"]],
                         ["default", "shop"])

    def test_bad_changes_name_the_cause_and_change_nothing(self):
        self.serve()
        for body, status, cause in [
            (b"{", 400, "not valid JSON"), (b"\xff", 400, "not valid JSON"), ([], 400, "object"),
            ({}, 400, "name"), ({"name": "../x"}, 400, "name"), ({"name": "shop"}, 409, "already"),
            ({"name": "x", "limit": "lots"}, 400, "limit"), ({"name": "x", "limt": 1}, 400, "limt"),
            ({"name": "x", "limit": {}}, 400, "limit"),
            (b'{"name": "x", "listen": ' + b"[" * 30000 + b"]" * 30000 + b"}", 400, "listen"),
            ({"name": "x", "listen": self.admin}, 400, str(self.admin_port)),
        ]:
            self.assertIn(cause, self.api("POST", "/tenants", body, status)["error"])
        for method, path in [("GET", "/tenants/x"), ("PATCH", "/tenants/x"),
                             ("DELETE", "/tenants/x"), ("POST", "/tenants/x/flush"),
                             ("GET", "/slabs?tenant=x")]:
            body = {} if method == "PATCH" else None
            self.assertIn("no tenant x", self.api(method, path, body, 404)["error"])
        self.assertIn("snapshots are off", self.api("POST", "/snapshot", status=409)["error"])
        self.write("slabcached.toml", "memory = 'much'")
        self.assertIn("memory", self.api("POST", "/reload", status=400)["error"])
        self.assertEqual(len(self.api("GET", "/tenants")["tenants"]), 2)

    def test_values_of_the_wrong_kind_are_refused(self):
        self.serve('prefix = "shop:"\npassword = "hunter2"')
        for key, value in [("password", False), ("password", 1.10), ("password", []),
                           ("password_hash", []), ("password_file", [""]), ("prefix", False),
                           ("prefix", ["a:", "b:"]), ("limit", []), ("listen", [None])]:
            error = self.api("PATCH", "/tenants/shop", {key: value}, 400)["error"]
            self.assertRegex(error, f"^{key}: .*must be text")
        self.assertIn("must be text", self.api("POST", "/tenants", {"name": True}, 400)["error"])
        self.assertEqual(self.api("GET", "/tenants/shop")["prefix"], "shop:")
        self.assertEqual(self.shop().set("login", "shop hunter2"), b"STORED\r\n")
        port = harness.free_port()
        self.api("PATCH", "/tenants/shop", {"listen": [self.shop_port, f"127.0.0.1:{port}"]})
        self.assertTrue(harness.accepts(port) and harness.accepts(self.shop_port))

    def test_reads_while_tenants_come_and_go(self):
        self.serve()

        def change():
            for _ in range(10):
                self.api("POST", "/tenants", {"name": "brief", "prefix": "b:"}, 201)
                self.server.connect().set("b:k", "v")
                self.api("DELETE", "/tenants/brief")
        with concurrent.futures.ThreadPoolExecutor() as pool:
            changing = pool.submit(change)
            while not changing.done():
                self.assertEqual({self.call("GET", path).status for path in READS}, {200})
            changing.result()

    def test_not_ready_during_a_restore(self):
        flags = ("", "-m", 128, "--snapshot-dir", "snapshots")
        self.serve(*flags)
        admin.fill(self.shop(), 200_000, 10)
        replies = []

        def ready():
            try:
                replies.append(self.call("GET", "/readyz"))
            except ConnectionError:
                return False
            return replies[-1].status == 200

        def restart_and_see_progress():
            self.server.stop()
            self.serve(*flags, wait=False).wait_for(ready, "readiness")
            return next((r for r in replies if (r.json["progress"] or {}).get("total")), None)
        reply = harness.wait_until(restart_and_see_progress, "a restore slow enough to see")
        self.assertEqual([reply.status, reply.json["phase"], reply.json["progress"]["total"]],
                         [503, "restoring", 200_000])
        self.assertEqual(self.api("GET", "/snapshot")["restore"]["restored"], 200_000)


class Metrics(admin.TestCase):
    def metrics(self):
        lines = self.call("GET", "/metrics").text.splitlines()
        pairs = (line.removeprefix("slabcached_").split() for line in lines if line[0] != "#")
        return {name: float(value) for name, value in pairs}

    def test_counts_are_exact_and_survive_a_stats_reset(self):
        self.serve('reserve = "2MiB"\nlimit = "4MiB"')
        shop = self.shop()
        admin.fill(shop, 6000, 1000)
        for key in ("key5999", "key5998", "none"):
            shop.get(key)
        self.assertEqual(shop.ask("stats reset\r\n"), b"RESET\r\n")
        metrics = self.metrics()
        for name, value in {"hits_total": 2, "misses_total": 1, "stores_total": 6000,
                            "reserve_bytes": 2 << 20, "limit_bytes": 4 << 20,
                            "memory_bytes": 4 << 20, "connections": 1}.items():
            self.assertEqual(metrics[name + '{tenant="shop"}'], value, name)
        self.assertEqual(metrics['hits_total{tenant="default"}'], 0)

        def all_accounted_for():
            return 6000 == sum(value for name, value in self.metrics().items()
                               if re.match('(items|evictions_total){tenant="shop"', name))
        harness.wait_until(all_accounted_for)

        self.api("PATCH", "/tenants/shop", {"limit": "2MiB"})
        pages = (2 << 20) / metrics["page_bytes"]
        moved = 'page_moves_total{tenant="shop",direction="out",reason="limit"}'
        harness.wait_until(lambda: self.metrics()[moved] == pages)
        move = self.api("GET", "/moves")["moves"][0]
        self.assertEqual([move["from_tenant"], move["to_tenant"]], ["shop", None])

    def test_promtool_accepts_metrics_and_alerts_that_use_them(self):
        self.serve('limit = "4MiB"', "--snapshot-dir", "snapshots")
        self.starve_shop()
        self.api("POST", "/snapshot", status=202)
        harness.wait_until(lambda: self.metrics()["snapshot_available"])
        text = self.call("GET", "/metrics").text
        for check in (["metrics"], ["rules", "packaging/alerts.yml"]):
            result = harness.run("check", *check, program="/usr/bin/promtool", input=text)
            self.assertEqual(result.returncode, 0, result.stdout + result.stderr)
        with open("packaging/alerts.yml") as alerts:
            for name in re.findall(r"slabcached_\w+", alerts.read()):
                self.assertRegex(text, f"(?m)^{name}[ {{]")
        self.assertGreater(self.metrics()['request_duration_seconds_count{tenant="shop"}'], 0)
