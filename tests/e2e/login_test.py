"""-S and -Y on a running server, and logins and certificate changes over TLS."""

import os
import socket
import ssl
import struct

import harness

UNAUTHENTICATED = b"CLIENT_ERROR unauthenticated\r\n"
GET, SASL_AUTH = 0x00, 0x21
OK, NO_KEY, AUTH_ERROR = 0x00, 0x01, 0x20


def status(connection, opcode, key, value=b""):
    """Sends a binary request, and returns the status of its reply."""
    header = struct.pack(">BBH4xI12x", 0x80, opcode, len(key), len(key) + len(value))
    connection.send(header + key + value)
    code, size = struct.unpack(">6xHI12x", connection.read(24))
    connection.read(size)
    return code


class LoginTest(harness.TestCase):
    def new_certificate(self):
        """Replaces the server's files, and returns a client's context that trusts only them."""
        made = harness.run("req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=localhost",
                           "-keyout", "key.pem", "-out", "cert.pem",
                           program="openssl", cwd=self.folder)
        self.assertEqual(made.returncode, 0, made.stderr)
        return ssl.create_default_context(cafile=self.path("cert.pem"))

    def tls_server(self, *flags, **options):
        return self.slabcached("-Z", "-o", "ssl_chain_cert=cert.pem,ssl_key=key.pem", *flags,
                               **options)

    def warnings(self, config, *flags):
        checked = harness.run("--check-config", "--config", self.write("c.toml", config), *flags)
        self.assertEqual(checked.returncode, 0, checked.stderr)
        return [line for line in checked.stderr.splitlines() if "warning" in line]

    def test_sasl_over_tls_with_memcacheds_password_file(self):
        tls = self.new_certificate()
        users = self.write("users", "ann:secret\n")
        server = self.tls_server("-S", env={**os.environ, "MEMCACHED_SASL_PWDB": users})
        self.assertEqual(server.connect(tls=tls).ask(b"get k\r\n"), UNAUTHENTICATED)
        self.assertEqual(status(server.connect(tls=tls), GET, b"k"), AUTH_ERROR)
        client = server.connect(tls=tls)
        self.assertEqual(status(client, SASL_AUTH, b"PLAIN", b"\0ann\0wrong"), AUTH_ERROR)
        self.assertEqual(status(client, SASL_AUTH, b"PLAIN", b"\0ann\0secret"), OK)
        self.assertEqual(status(client, GET, b"k"), NO_KEY)

    def test_refresh_certs_needs_a_login_and_keeps_open_connections(self):
        old = self.new_certificate()
        server = self.tls_server("-Y", self.write("users", "ann:secret"))
        client = server.connect(tls=old)
        self.assertEqual(client.ask(b"refresh_certs\r\n"), UNAUTHENTICATED)
        self.assertEqual(client.set("auth", "ann secret"), b"STORED\r\n")
        new = self.new_certificate()
        self.assertEqual(client.ask(b"refresh_certs\r\n"), b"OK\r\n")
        self.write("cert.pem", "junk")
        self.assertRegex(client.ask(b"refresh_certs\r\n"), rb"^SERVER_ERROR .*cert\.pem")
        self.assertEqual(server.connect(tls=new).ask(b"get k\r\n"), UNAUTHENTICATED)

    def test_refresh_certs_is_refused_among_tenants(self):
        tls = self.new_certificate()
        server = self.tls_server(config="[tenants.shop]\nprefix = 'shop:'")
        self.assertIn(b"affects every tenant", server.connect(tls=tls).ask(b"refresh_certs\r\n"))

    def test_silent_connections_count_for_their_tenant_before_the_handshake(self):
        tls, port = self.new_certificate(), harness.free_port()
        server = self.tls_server("-c", 12, config=f"""
            tenants.shop = {{listen = "{harness.HOST}:{port}", max_connections = 3}}""")
        shop = [server.connect(port, tls=tls) for _ in range(2)]
        server.connect(port)
        harness.wait_until(lambda: shop[0].stats()["curr_connections"] == "3")
        self.assertEqual(server.connect(port, tls=tls).line(),
                         b"ERROR Too many open connections\r\n")
        for count in range(2, 30):
            server.connect(port)
            harness.wait_until(lambda: shop[0].stats()["rejected_connections"] == str(count))
        for _ in range(5):
            self.assertEqual(server.connect(tls=tls).set("k", "v"), b"STORED\r\n")

    def test_tls_shows_in_each_tenants_statistics(self):
        tls = self.new_certificate()
        server = self.tls_server(config="[tenants.shop]\nprefix = 'shop:'")
        client, rude = server.connect(tls=tls), server.connect(tls=tls)
        self.assertIsNone(rude.get("k"))
        socket.socket.sendall(rude.socket, b"this is no TLS record\r\n")
        harness.wait_until(lambda: client.stats()["ssl_proto_errors"] == "1")
        self.assertEqual(client.stats()["ssl_new_sessions"], "2")
        settings = client.stats("settings")
        self.assertEqual([settings[f"ssl_{name}"] for name in ("chain_cert", "key", "keyformat")],
                         [self.path("cert.pem"), self.path("key.pem"), "1"])

    def test_a_demanded_login_warns_of_tenants_without_a_password(self):
        config = """
            listen = 5000
            [tenants.bank]
            listen = 5001
            password = "secret"
            [tenants.blog]
            listen = 5002
            [tenants.shop]
            prefix = "shop:"
            """
        self.assertEqual(self.warnings(config), [])
        blog, shop = self.warnings(config, "-S")
        self.assertRegex(blog, "tenants.blog: .* its own listener stays open")
        self.assertRegex(shop, "tenants.shop: .* its prefix leads nowhere")
        self.assertEqual(self.warnings(config, "-Y", self.write("users", "blog:a\nshop:b\n")), [])

    def test_a_demanded_login_warns_if_nobody_can_give_one(self):
        (warning,) = self.warnings("listen = 5000", "-S")
        self.assertIn("there is no user", warning)
