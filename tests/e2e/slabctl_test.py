"""slabctl against a running server."""

import concurrent.futures
import json
import os
import pty
import select
import shutil
import socket
import subprocess
import termios
import threading

import admin
import harness


class Slabctl(admin.TestCase):
    def ctl(self, *arguments, status=0, token=admin.TOKEN, input=""):
        """Standard output, or standard error if it is to fail."""
        result = harness.run(*arguments, program=admin.SLABCTL, input=input,
                             env={"SLABCTL_ADMIN": self.admin, "SLABCTL_TOKEN": token})
        self.assertEqual(result.returncode, status, result.stderr)
        return result.stderr if status else result.stdout

    def on_terminal(self, *arguments, dialogue=(), status=0):
        """Types each answer once its cue has been shown. Returns all that was shown."""
        ours, theirs = pty.openpty()
        self.addCleanup(os.close, ours)
        self.addCleanup(os.close, theirs)
        modes = termios.tcgetattr(theirs)
        process = subprocess.Popen(
            [admin.SLABCTL, "--admin", self.admin, "--token-file", self.path("admin.token"),
             *arguments], stdin=theirs, stdout=theirs, stderr=theirs, start_new_session=True)
        self.addCleanup(process.kill)
        shown = bytearray()

        def screen():
            while select.select([ours], [], [], 0)[0]:
                shown.extend(os.read(ours, 65536))
            return shown.decode()
        for cue, answer in dialogue:
            harness.wait_until(lambda: cue in screen(), cue)
            os.write(ours, answer.encode())
        self.assertEqual(process.wait(harness.TIMEOUT), status, screen())
        self.assertEqual(termios.tcgetattr(theirs), modes)
        return screen()

    def test_tenants(self):
        self.serve()
        port = harness.free_port()
        self.assertEqual(self.ctl("tenants", "add", "ads", f"listen={port}", "--limit", "16m",
                                  "--max-connections=7"), "Added: ads\n")
        ads = self.server.connect(port)
        admin.fill(ads, 1500, 100)
        self.assertEqual(self.ctl("tenants", "set", "ads", "reserve=2MiB"), "Changed: ads\n")

        heading, row = self.ctl("tenants", "list").splitlines()[:2]
        for title, cell in [("RESERVE", "2.0 MiB"), ("LIMIT", "16.0 MiB"), ("ITEMS", "1.5k")]:
            self.assertTrue(row[:heading.index(title) + len(title)].endswith(cell), row)
        self.assertRegex(self.ctl("tenants", "show", "ads"), "Connections +1, at most 7")
        self.assertEqual(json.loads(self.ctl("--json", "tenants", "show", "ads"))["items"], 1500)
        self.assertRegex(self.ctl("slabs", "ads"), r"(?m)^ads +\d+ +\d+ B +\d+ +1.5k")

        self.ctl("tenants", "flush", "ads")
        self.assertIsNone(ads.get("key0"))
        self.assertEqual(self.ctl("tenants", "remove", "ads"), "Removed: ads\n")
        self.assertIn("no tenant ads", self.ctl("tenants", "show", "ads", status=1))

    def test_sizing_advice_and_moves(self):
        self.serve('limit = "4MiB"')
        self.assertIn("too few reads", self.ctl("tenants", "show", "shop"))
        self.starve_shop()
        shown = self.ctl("tenants", "show", "shop")
        self.assertRegex(shown, r"half +2.0 MiB .*\nnow +4.0 MiB .*\ntwice +8.0 MiB .*\nfour times")
        self.assertIn("at its limit", shown)
        self.ctl("tenants", "set", "shop", "limit=2MiB")
        harness.wait_until(lambda: "(pool)  limit" in self.ctl("moves"))

    def test_passwords(self):
        self.serve()
        hashed = self.ctl("hash-password", input="first\r\n").strip()
        self.assertTrue(hashed.startswith("$argon2id$"), hashed)
        self.assertIn("empty", self.ctl("hash-password", status=1))

        def logs_in(password):
            return self.shop().set("login", f"shop {password}") == b"STORED\r\n"
        self.ctl("tenants", "set", "shop", f"password_hash={hashed}")
        self.assertEqual([logs_in("first"), logs_in("second")], [True, False])
        shown = self.on_terminal("tenants", "set", "shop", "--ask-password",
                                 dialogue=[("Password:", "second\n"), ("Again:", "second\n")])
        self.assertNotIn("second", shown)
        self.assertEqual([logs_in("first"), logs_in("second")], [False, True])

    def test_a_terminal_is_asked_before_items_are_lost(self):
        self.serve()
        self.shop().set("k", "v")
        self.on_terminal("tenants", "flush", "shop", dialogue=[("[y/N]", "\n")], status=1)
        self.assertEqual(self.shop().get("k"), b"v")
        self.on_terminal("tenants", "flush", "shop", dialogue=[("[y/N]", "y\n")])
        self.assertIsNone(self.shop().get("k"))

    def test_keys(self):
        self.serve()
        shop = self.shop()
        admin.fill(shop, 1200, 100, "user:")
        shop.set("page:\x1b[2J", os.urandom(3000))
        shown = self.ctl("keys", "big", "shop", "--all", "--count=2")
        self.assertRegex(shown, r"^1,201 items in .*\n\n.*KEY\n2.9 KiB +3.0 KiB +page:\\x1b\[2J\n")
        self.assertRegex(shown, r"PREFIX\n.* 1,200 +117.2 KiB +user:\n")
        with concurrent.futures.ThreadPoolExecutor() as pool:
            hot = pool.submit(self.ctl, "keys", "hot", "shop", "--time=200ms", "--prefix=user")
            while not hot.done():
                shop.ask("get user:7 other\r\n", b"END\r\n")
        self.assertRegex(hot.result(), r"KEY\n.* 100.0% +100.0% .* user:7\n\n")
        self.assertIn("token", self.ctl("keys", "big", "shop", token="", status=4))

        delete = ("keys", "delete", "shop", "--prefix")
        self.assertIn("tenants flush", self.ctl(*delete, "", status=2))
        self.on_terminal(*delete, "user:", dialogue=[("(1,200 now)? [y/N]", "\n")], status=1)
        self.assertIn("Deleted 1,200 keys",
                      self.on_terminal(*delete, "user:", dialogue=[("[y/N]", "y\n")]))
        self.assertEqual(self.ctl(*delete, r"page:\x1b"), "Deleted 1 key.\n")
        self.assertIn("no wildcards", self.ctl(*delete, "page:*"))

    def test_compression(self):
        self.serve('limit = "4MiB"', "-m", 8)
        self.assertRegex(self.ctl("tenants", "show", "shop"), "Compression +nothing packed")
        self.pack_shop()
        self.assertRegex(self.ctl("tenants", "show", "shop"),
                         r"Compression +[1-9][\d.]+ times, [\d.]+ .iB saved on [1-9][\d,]* items")
        held = json.loads(self.ctl("keys", "big", "shop", "--json"))["total"]
        self.assertLess(held["memory_bytes"], held["value_bytes"])

    def test_top(self):
        self.serve()
        shop = self.shop()
        shop.set("k", "v")
        with subprocess.Popen([admin.SLABCTL, "--admin", self.admin, "top", "--json", "--interval",
                               "100ms", "--count", "500"], stdout=subprocess.PIPE) as top:
            for line in top.stdout:
                busiest = json.loads(line)["tenants"][0]
                if busiest["requests_per_second"] and busiest["hit_ratio"]:
                    break
                shop.ask("get k a b c\r\n", b"END\r\n")
            top.terminate()
        self.assertEqual([busiest["name"], busiest["hit_ratio"]], ["shop", 0.25])
        self.assertEqual(self.ctl("top", "--count=2", "--interval=50ms").count("REQ/S"), 2)
        self.assertIn("shop", self.on_terminal("top", dialogue=[("REQ/S", "q")]))

    def test_snapshots(self):
        self.serve('[snapshot]\npath = "snapshots"\nstore = "file"')
        admin.fill(self.shop(), 1234, 100)
        shown = self.on_terminal("snapshot", "save")
        self.assertRegex(shown, r"\x1b\[KSaved 1,234 items")
        self.assertRegex(self.ctl("snapshot", "status"), "Snapshot +1,234 items")
        self.assertRegex(self.ctl("snapshot", "status"), "Crash keeps +100.0%, 1,234 of 1,234")
        self.assertEqual(json.loads(self.ctl("snapshot", "save", "--json"))["saves"], 2)
        self.server.stop()
        self.assertIn("shop", self.ctl("--json", "snapshot", "inspect", self.path("snapshots")))

    def test_a_failed_save_is_a_failure(self):
        self.serve('[snapshot]\npath = "snapshots"\nstore = "file"')
        shutil.rmtree(self.path("snapshots"))
        self.write("snapshots", "a file in the folder's place")
        self.assertIn("the save failed", self.ctl("snapshot", "save", status=1))
        self.assertRegex(self.ctl("snapshot", "status"), "1 failed")
        self.server.kill()

    def test_reload(self):
        self.serve()
        with open(self.path("slabcached.toml"), "a") as config:
            config.write("[tenants.new]\nprefix = 'new:'\n")
        self.assertEqual(self.ctl("reload"), "Added: new\n")

    def test_an_unanswered_change_may_have_been_made(self):
        with socket.create_server((harness.HOST, 0)) as listener:
            listener.settimeout(harness.TIMEOUT)
            self.admin = f"{harness.HOST}:{listener.getsockname()[1]}"
            for command, is_change in [("reload", True), ("slabs", False)]:
                hang_up = threading.Thread(target=lambda: listener.accept()[0].close())
                hang_up.start()
                error = self.ctl(command, status=3)
                hang_up.join()
                self.assertIn("gave no answer", error)
                self.assertEqual("may have been made" in error, is_change, error)

    def test_hash_password_needs_no_address_or_token(self):
        result = harness.run("hash-password", program=admin.SLABCTL, input="first\n",
                             env={"SLABCTL_ADMIN": "nowhere", "SLABCTL_TOKEN_FILE": "missing"})
        self.assertRegex(result.stdout, r"^\$argon2id\$", result.stderr)

    def test_a_wrong_command_line_is_reported_in_json(self):
        result = harness.run("tenants", "lst", "--json", program=admin.SLABCTL)
        self.assertEqual(result.returncode, 2)
        self.assertIn("tenants lst", json.loads(result.stdout)["error"])

    def test_exit_codes(self):
        self.serve()
        for arguments in ([], ["tenants"], ["tenants", "lst"], ["tenants", "show"], ["top", "x"],
                          ["tenants", "show", "shop/flush"], ["tenants", "set", "shop"],
                          ["tenants", "set", "shop", "limit"], ["tenants", "add", "limit=1g"],
                          ["top", "--sort=size"], ["slabs", "--yes"], ["slabs", "--admin"],
                          ["slabs", "--admin", "nowhere"], ["snapshot", "verify"]):
            self.assertIn("Usage: slabctl", self.ctl(*arguments, status=2), arguments)
        self.assertIn("limit", self.ctl("tenants", "set", "shop", "limit=lots", status=1))
        self.assertIn("\\x1b", self.ctl("tenants", "show", "\x1b[2J", status=1))
        self.assertIn("cannot connect", self.ctl("slabs", "--admin", harness.free_port(), status=3))
        self.assertIn("--token-file", self.ctl("reload", token="", status=4))
        self.assertIn("wrong", self.ctl("reload", token="other", status=4))
        self.assertIn("missing", self.ctl("reload", "--token-file", "missing", status=4))
        for words in ([], ["tenants"], ["tenants", "add"], ["top"], ["snapshot", "export"]):
            self.assertIn(" ".join(words), self.ctl(*words, "--help"))
