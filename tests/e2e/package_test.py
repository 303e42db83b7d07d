"""The Debian package, unpacked outside the checkout and run as its unit would run it."""

import os
import pathlib
import re
import socket

import harness

PACKAGE = os.path.abspath("packaging/slabcached.deb")


class Package(harness.TestCase):
    def setUp(self):
        self.output("dpkg-deb", "--raw-extract", PACKAGE, self.path("root"))
        self.root = pathlib.Path(self.path("root"))

    def output(self, program, *arguments, **options):
        result = harness.run(*arguments, program=program, **options)
        self.assertEqual([result.returncode, result.stderr], [0, ""], arguments)
        return result.stdout

    def relocated(self, name):
        """A file of the package, with its paths moved under the root."""
        return re.sub(r'(?<=[ ="])/(etc|usr|var)/', rf"{self.root}/\1/",
                      (self.root / name).read_text())

    def test_serves_tells_systemd_and_restarts_warm(self):
        port, admin, ads = (harness.free_port() for _ in range(3))
        config = self.relocated("etc/slabcached/slabcached.toml")
        self.write("root/etc/slabcached/slabcached.toml",
                   re.sub(":(11211|11280)", lambda old: f":{port if old[1] == '11211' else admin}",
                          config))
        # What postinst makes.
        token = self.write("root/etc/slabcached/admin.token", "token")
        (self.root / "var/lib/slabcached").mkdir(parents=True)
        unit = self.relocated("lib/systemd/system/slabcached.service")

        def start():
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
                systemd.bind("")
                systemd.settimeout(harness.TIMEOUT)
                command = re.search("(?m)^ExecStart=(.*)", unit)[1].split()
                server = self.start(command, port, cwd="/",
                                    env={"NOTIFY_SOCKET": "@" + systemd.getsockname()[1:].decode()})
                while b"READY=1" not in systemd.recv(4096):
                    pass
            return server

        server = start()
        self.output(self.root / "usr/bin/slabctl", "--admin", admin, "--token-file", token,
                    "tenants", "add", "ads", f"listen={ads}")
        server.connect().set("k", "default's")
        server.connect(ads).set("k", "ads'")
        self.assertIn("ok:", self.output(*re.search("(?m)^ExecReload=(.*)", unit)[1].split()))
        server.stop()
        server = start()
        self.assertEqual([server.connect().get("k"), server.connect(ads).get("k")],
                         [b"default's", b"ads'"])

    def test_depends_on_the_libraries_that_it_links(self):
        depends = self.output("dpkg-deb", "--field", PACKAGE, "Depends")
        dynamic = self.output("readelf", "--dynamic", *(self.root / "usr/bin").iterdir())
        libraries = set(re.findall(r"NEEDED.*\[(.*)\]", dynamic))
        self.assertIn("libc.so.6", libraries)
        packages = [entry.split()[0] for entry in depends.split(",")]
        files = self.output("dpkg-query", "--listfiles", *packages).splitlines()
        self.assertLessEqual(libraries, {os.path.basename(file) for file in files})

    def test_manual_pages(self):
        for name, words in [("slabcached", "--snapshot-dir=DIR"), ("slabctl", "tenants add NAME")]:
            source = self.output("zcat", self.root / f"usr/share/man/man1/{name}.1.gz")
            self.assertIn(words, self.output("groff", "-man", "-Tascii", "-ww", input=source))
