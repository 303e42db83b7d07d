#!/usr/bin/python3
"""Restarts the server that this workspace builds, and reads its snapshots with its slabctl."""

import json
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

SERVER = Path("slabcached").resolve()
SLABCTL = Path("slabctl").resolve()
CONFIG = """
listen = "unix:socket"
[snapshot]
path = "snapshots"
store = "sqlite"
sqlite_file = "cache.db"
"""


class RestartTest(unittest.TestCase):
    def setUp(self) -> None:
        # Short enough for the path of a Unix socket.
        self.folder = Path(tempfile.mkdtemp(dir="/tmp"))
        self.addCleanup(shutil.rmtree, self.folder)
        self.configure(CONFIG)

    def configure(self, text: str) -> None:
        (self.folder / "config.toml").write_text(text)

    def run_program(self, program: Path, *arguments: str, status: int = 0) -> str:
        result = subprocess.run([program, *arguments], cwd=self.folder, capture_output=True,
                                text=True, timeout=30)
        self.assertEqual(result.returncode, status, result.stderr)
        return result.stdout + result.stderr

    def start(self) -> None:
        self.server = subprocess.Popen([SERVER, "--config", self.folder / "config.toml"])
        self.addCleanup(self.server.wait)
        self.addCleanup(self.server.kill)
        connection = socket.socket(socket.AF_UNIX)
        self.addCleanup(connection.close)
        connection.settimeout(30)
        deadline = time.monotonic() + 30
        while connection.connect_ex(str(self.folder / "socket")) != 0:
            self.assertIsNone(self.server.poll())
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.02)
        self.stream = connection.makefile("rw", newline="\r\n")

    def stop(self) -> None:
        self.server.send_signal(signal.SIGTERM)
        self.assertEqual(self.server.wait(30), 0)

    def ask(self, request: str) -> str:
        self.stream.write(request + "\n")
        self.stream.flush()
        reply = self.stream.readline()
        return (self.stream.readline() if reply.startswith("VA ") else reply).strip()

    def save_two_keys(self) -> None:
        self.start()
        for key in ("one", "two"):
            self.assertEqual(self.ask(f"ms {key} 3\n{key.upper()}"), "HD")
        self.stop()

    def test_a_restart_is_warm(self) -> None:
        self.save_two_keys()
        self.start()
        self.assertEqual([self.ask("mg one v"), self.ask("mg two v")], ["ONE", "TWO"])

    def test_the_snapshot_outlives_the_folder(self) -> None:
        self.save_two_keys()
        shutil.rmtree(self.folder / "snapshots")
        self.start()
        self.assertEqual(self.ask("mg one v"), "ONE")

    def test_a_crash_keeps_a_write_and_a_delete(self) -> None:
        self.save_two_keys()
        self.start()
        self.assertEqual(self.ask("md one"), "HD")
        self.assertEqual(self.ask("ms two 3\nNEW"), "HD")
        # A crash may undo its last second.
        time.sleep(2)
        self.server.kill()
        self.server.wait()
        self.start()
        self.assertEqual([self.ask("mg one v"), self.ask("mg two v")], ["EN", "NEW"])

    def test_damage_means_a_cold_start(self) -> None:
        self.save_two_keys()
        database = self.folder / "cache.db"
        database.write_bytes(database.read_bytes()[:5000])
        self.start()
        self.assertEqual(self.ask("mg one v"), "EN")
        self.stop()

    def test_another_file_is_left_alone(self) -> None:
        (self.folder / "cache.db").write_text("mine")
        self.assertIn("is not a snapshot",
                      self.run_program(SERVER, "--config", "config.toml", status=1))
        self.assertEqual((self.folder / "cache.db").read_text(), "mine")

    def test_slabctl_reads_it(self) -> None:
        self.save_two_keys()
        listing = json.loads(self.run_program(SLABCTL, "snapshot", "verify", "snapshots", "--json",
                                              "--source-option", "sqlite_file=cache.db"))
        self.assertEqual((listing["store"], listing["tenants"][0]["good_items"]), ("sqlite", 2))

    def test_check_config_knows_the_store(self) -> None:
        check = ["--config", "config.toml", "--check-config"]
        self.assertIn("ok", self.run_program(SERVER, *check))
        self.assertEqual([path.name for path in self.folder.iterdir()], ["config.toml"])
        for text, cause in ((CONFIG + "sqlite_cache = 'big'", ":7: snapshot.sqlite_cache"),
                            (CONFIG.replace('"sqlite"', '"s3"'), ", sqlite")):
            self.configure(text)
            self.assertIn(cause, self.run_program(SERVER, *check, status=64))


if __name__ == "__main__":
    unittest.main()
