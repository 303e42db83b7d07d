"""The Debian packages, unpacked outside the checkout and run as a unit or the image would."""

import os
import pathlib
import re
import socket

import harness

PACKAGE = os.path.abspath("packaging/slabcached.deb")
STAND_IN = os.path.abspath("packaging/slabcached-memcached.deb")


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

    def test_a_new_package_upgrades_in_place_unless_it_rejects_the_config(self):
        port = harness.free_port()
        config = self.write("root/etc/slabcached/slabcached.toml", f"listen = ['{port}']")
        server = self.start([self.root / "usr/bin/slabcached", "--config", config, "-P", "pid"],
                            port)
        server.wait_ready()
        client = server.connect()
        client.set("k", "v")
        # Only the script's end, and with none of this machine's services.
        script = self.relocated("DEBIAN/postinst").replace("/run/systemd/system", self.folder)
        script = self.write("postinst", "set -e\n" + script[script.index("main_pid() {"):])
        for tool, command in [("systemctl", f'[ "$1" != show ] || cat {self.path("pid")}'),
                              ("deb-systemd-invoke", "echo restarted")]:
            os.chmod(self.write(f"tools/{tool}", f"#!/bin/sh\n{command}\n"), 0o755)

        def install():
            path = f"{self.path('tools')}:{self.root}/usr/bin:/usr/bin:/bin"
            result = harness.run(script, "configure", "0.1", program="/bin/sh", env={"PATH": path})
            self.assertEqual([result.returncode, result.stdout, client.get("k")], [0, "", b"v"])
            return result.stderr, int(client.stats()["pid"])

        complaint, server.pid = install()
        self.assertEqual(complaint, "")
        self.assertNotEqual(server.pid, server.process.pid)
        self.write("root/etc/slabcached/slabcached.toml", "nonsense = 1")
        complaint, pid = install()
        self.assertIn("rejects the config", complaint)
        self.assertEqual(pid, server.pid)

    def test_the_images_entrypoint_serves_and_its_health_check_tells(self):
        port, admin = harness.free_port(), harness.free_port()
        for name in ["entrypoint", "slabcached.toml"]:
            self.write(f"root/{name}", pathlib.Path("packaging/container", name).read_text())
        config = self.relocated("slabcached.toml")
        self.assertIn('listen = ["*:11211"]', config)
        self.write("root/etc/slabcached/slabcached.toml", config.replace("11280", str(admin)))
        entrypoint = ["/bin/sh", self.write("entrypoint", self.relocated("entrypoint"))]
        (self.root / "usr/bin/memcached").symlink_to("slabcached")
        environment = {"PATH": str(self.root / "usr/bin"), "SLABCTL_ADMIN": str(admin)}
        for name, before in [([], None), (["memcached"], b"v")]:
            server = self.start(entrypoint + name + ["-l", f"127.0.0.1:{port}"], port,
                                env=environment)
            server.wait_ready()
            self.assertEqual(self.output(*entrypoint, "slabctl", "ready", env=environment),
                             "Ready.\n")
            self.assertEqual(server.connect().get("k"), before)
            server.connect().set("k", "v")
            server.stop()
        check = harness.run(entrypoint[1], "slabctl", "ready", program="/bin/sh", env=environment)
        self.assertEqual(check.returncode, 3)

    def test_the_stand_in_takes_memcacheds_place_and_gives_it_back(self):
        program = pathlib.Path(self.write("system/usr/bin/memcached", "Debian's"))
        self.write("system/var/lib/dpkg/status", "")
        # The package's scripts must reach neither this machine's services nor its files.
        for tool, command in [
                ("deb-systemd-invoke", ""),
                ("dpkg-divert", f'/usr/bin/dpkg-divert --root {self.path("system")} "$@"')]:
            os.chmod(self.write(f"tools/{tool}", f"#!/bin/sh\n{command}\n"), 0o755)

        def dpkg(*arguments):
            result = harness.run(
                "--root", self.path("system"), "--log=/dev/null", "--force-depends",
                "--force-not-root", "--force-script-chrootless", *arguments, program="dpkg",
                env={"PATH": self.path("tools") + ":/usr/sbin:/usr/bin:/sbin:/bin"})
            self.assertEqual(result.returncode, 0, result.stderr)

        for _ in ["an installation", "an upgrade"]:
            dpkg("--install", STAND_IN)
            self.assertEqual(self.output(program, "-V"), "memcached 1.6.45\n")
        with open("/usr/share/memcached/memcached.conf.default") as stock:
            flags = [line.strip() for line in stock if line.startswith("-")]
        self.assertEqual(self.output(program, *flags, "--check-config", "-u", "root"),
                         "ok: 1 tenant in 64MiB\n")
        dpkg("--remove", "slabcached-memcached")
        self.assertEqual([list(program.parent.iterdir()), program.read_text()],
                         [[program], "Debian's"])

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
