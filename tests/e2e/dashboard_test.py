"""The dashboard, in headless Chromium."""

import http.server
import threading

import admin
import browser
import harness

NAMES = "#tenants tbody .name"


class Dashboard(admin.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.page = browser.Browser()
        cls.addClassCleanup(cls.page.close)

    def open(self, **size):
        self.page.open(f"http://{self.admin}/", **size)

    def assert_clean(self):
        """No error, no request to anywhere else, and nothing wider than the window."""
        self.assertTrue(self.page.run("document.documentElement.scrollWidth <= innerWidth"))
        self.assertEqual(self.page.reported("Runtime.exceptionThrown"), [])
        self.assertEqual(self.page.reported("Log.entryAdded"), [])
        requests = self.page.reported("Network.requestWillBeSent")
        self.assertEqual({each["request"]["url"].split("/")[2] for each in requests}, {self.admin})

    def test_shows_memory_rates_sizing_moves_and_the_snapshot(self):
        self.serve('limit = "5MiB"', "--snapshot-dir", "snapshots")
        admin.fill(self.shop(), 6000, 1000, "k")
        self.api("PATCH", "/tenants/shop", {"limit": "4MiB"})
        self.starve_shop()
        self.api("POST", "/snapshot", status=202)
        self.open()
        self.page.wait_for("#pool-legend li", "shop 4.0 MiB · 6.3%")
        self.assertEqual(self.page.texts(NAMES), ["shop", "default"])
        self.page.wait_for("#advice", "at its limit")
        self.page.wait_for("#curve text", "8.0 MiB")
        self.page.wait_for("#classes td", " KiB")
        self.page.wait_for("#moves td", "over a limit")
        self.page.wait_for("#snapshot", "1 done, 0 failed")

        client = self.server.connect()
        client.set("k", "v")
        harness.wait_until(lambda: client.ask("get k a b c\r\n", b"END\r\n")
                           and self.page.texts("#hit-ratio") == ["25.0%"])
        self.page.click("#tenants tbody tr:nth-child(2) button")
        self.page.wait_for("#detail-name", "default")
        self.page.run("location.hash = 'shop'")
        self.page.wait_for("#detail-name", "shop")
        self.assert_clean()

        self.server.stop()
        self.page.wait_for("#notice", "does not answer")
        self.serve()
        self.page.wait_for("#phase", "serving")
        self.page.wait_for("#snapshot", "off")

    def test_shows_packing_and_warming(self):
        source = self.slabcached()
        self.serve('limit = "4MiB"', "-m", 8)
        self.pack_shop()
        self.open()
        self.page.wait_for("#detail-about", "compression saves")
        column = self.page.texts("#tenants th").index("Packed") + 1
        self.assertRegex(" ".join(self.page.texts(f"#tenants td:nth-child({column})")),
                         r"^[1-9]\d*\.\d× –$")
        self.assertEqual(self.page.texts("#warming .badge"), [])
        self.api("POST", "/tenants/shop/warming", {"from": f"{harness.HOST}:{source.port}"}, 202)
        self.page.wait_for("#warming", f"following {harness.HOST}:{source.port}")
        self.assert_clean()

    def test_shows_the_flash(self):
        self.serve('limit = "4MiB"', "-o", "ext_path=flash:16m")
        admin.fill(self.shop(), 1500, 4000, "k")
        self.assertTrue(any(self.shop().get(f"k{i}") for i in range(100)))
        self.open()
        self.page.wait_for("#flash td", " ms")
        self.assertEqual(self.page.texts("#flash .name"), ["shop", "default"])
        self.assert_clean()

    def test_a_thousand_tenants(self):
        # Learning would change the tenants' sizes, and so their order, at any moment.
        self.serve("".join(f"[tenants.t{i}]\nprefix = 't{i}:'\nlearn_classes = false\n"
                           for i in range(998)), "-m", 256)
        client = self.server.connect()
        for i in range(20):
            admin.fill(client, 100 * (i + 1), 200, f"t{i}:")
        self.open()
        self.page.wait_for("#pool-legend li", "12 others")
        self.assertEqual(self.page.texts(NAMES), [f"t{i}" for i in range(19, 7, -1)])
        self.page.click("#next")
        self.assertEqual(self.page.texts(NAMES)[0], "t7")
        self.page.click("#tenants th button")
        self.assertEqual(self.page.texts(NAMES)[:5], ["default", "shop", "t0", "t1", "t2"])
        self.page.type("#filter", "T997")
        self.assertEqual(self.page.texts(NAMES), ["t997"])
        self.assertEqual(self.page.texts("#tenant-count"), ["1 of 1,000"])
        self.assert_clean()

    def test_users_text_stays_text_on_a_phone(self):
        markup = "<i/id=made>x</i>&amp;" + "w" * 100
        self.serve(f"prefix = '{markup}'", "--snapshot-dir", "<i id=made>")
        self.shop().set(markup, "v")
        self.open(width=390)
        self.page.wait_for("#detail-about", markup)
        self.page.wait_for("#snapshot", "<i id=made>")
        self.page.click("#look")
        self.page.wait_for("#login")
        self.page.type("#token", admin.TOKEN)
        self.page.click("#login button")
        self.page.wait_for("#look")
        self.page.click("#look")
        shop = self.shop()
        harness.wait_until(lambda: shop.get(markup) and self.page.texts("#keys td"), "the keys")
        self.assertEqual(self.page.texts("#keys .key"), [markup] * 4)
        self.assertIsNone(self.page.run("document.getElementById('made')"))
        self.assert_clean()

    def test_asks_for_the_token_where_reading_needs_it(self):
        self.serve(host=self.NOT_LOOPBACK)
        self.open()
        for token, selector, text in [("wrong", "#notice", "wrong"), (admin.TOKEN, NAMES, "shop")]:
            self.page.wait_for("#login")
            self.page.type("#token", token)
            self.page.click("#login button")
            self.page.wait_for(selector, text)
        self.assertEqual(self.page.run("location.href"), f"http://{self.admin}/")

    def test_another_site_can_neither_read_nor_change_nor_frame_it(self):
        self.serve()
        self.shop().set("k", "v")
        with http.server.ThreadingHTTPServer((harness.HOST, 0), EmptyPage) as site:
            threading.Thread(target=site.serve_forever, args=[0.01]).start()
            self.addCleanup(site.shutdown)
            self.page.open(f"http://{harness.HOST}:{site.server_port}/")
            self.page.wait_for("p", "elsewhere")
            url = f"http://{self.admin}/api/v1/tenants"
            for call in (f"fetch('{url}')",
                         f"fetch('{url}/shop/flush', {{method: 'POST', mode: 'no-cors'}})",
                         f"fetch('{url}/shop/flush', {{method: 'POST',"
                         f" headers: {{Authorization: 'Bearer {admin.TOKEN}'}}}})"):
                self.assertFalse(self.page.run(f"{call}.then((reply) => reply.ok, () => false)"))
            self.page.run("document.body.append(Object.assign(document.createElement('iframe'),"
                          f" {{src: 'http://{self.admin}/'}}))")
            harness.wait_until(lambda: self.page.run("true") and "frame-ancestors" in str(
                self.page.reported("Log.entryAdded")), "the frame to be refused")
            site.shutdown()
        self.assertEqual(self.shop().get("k"), b"v")


class EmptyPage(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(b"<p>elsewhere</p>")

    def log_message(self, *_):
        pass
