"""-S with the users that a deployment of memcached already has."""

import os
import socket

import harness

REFUSED = 0x20
HOST = socket.gethostname()


def log_in(connection, name, password):
    return connection.ask_binary(0x21, b"PLAIN", f"\0{name}\0{password}".encode())


class Sasl(harness.TestCase):
    def setUp(self):
        self.write("sasl/memcached.conf", f"mech_list: plain\nsasldb_path: {self.path('db')}\n")
        self.environment = {**os.environ, "SASL_CONF_PATH": self.path("sasl")}

    def add_user(self, name, password):
        made = harness.run("-p", "-c", "-a", "memcached", "-f", self.path("db"), name,
                           program="/usr/sbin/saslpasswd2", input=password)
        self.assertEqual(made.returncode, 0, made.stderr)

    def test_users_of_saslpasswd2(self):
        self.add_user("app", "pw")
        server = self.slabcached("-S", "-v", env=self.environment)
        for name, password, status in [("app", "pw", 0), (f"app@{HOST}", "pw", 0),
                                       ("app", "wrong", REFUSED), ("app", "", REFUSED),
                                       ("app", "pw\0more", REFUSED), ("typed-here", "pw", REFUSED)]:
            self.assertEqual(log_in(server.connect(), name, password), status, (name, password))
        self.add_user("later", "pw2")
        connection = server.connect()
        self.assertEqual(log_in(connection, "later", "pw2"), 0)
        self.assertEqual(connection.ask_binary(0x00, b"k"), 1)
        server.stop()
        self.assertNotIn("typed-here", server.log())

    def test_they_reach_their_namesake_unless_it_has_a_password(self):
        for name in ["shop", "locked"]:
            self.add_user(name, "pw")
        port = harness.free_port()
        server = self.slabcached(
            "-S", env=self.environment,
            config=f'[tenants.shop]\nlisten = {port}\n[tenants.locked]\npassword = "own"\n')
        server.connect(port).set("k", "v")
        connection = server.connect()
        self.assertEqual([log_in(connection, "shop", "pw"), connection.ask_binary(0, b"k")], [0, 0])
        for name in ["locked", f"locked@{HOST}"]:
            self.assertEqual(log_in(server.connect(), name, "pw"), REFUSED)

    def test_a_config_file_admits_them_only_if_it_says_so(self):
        self.add_user("app", "pw")
        for config, status in [("sasl = true", REFUSED), ("sasl = true\ncyrus_sasl = true", 0)]:
            server = self.slabcached(config=config, env=self.environment)
            self.assertEqual(log_in(server.connect(), "app", "pw"), status)

    def test_a_password_file_with_realms(self):
        users = self.write("users", f"app@{HOST}:pw\nfar@elsewhere:pw\n")
        server = self.slabcached("-S", env={**self.environment, "MEMCACHED_SASL_PWDB": users})
        for name, status in [("app", 0), (f"app@{HOST}", 0), ("far@elsewhere", 0),
                             ("far", REFUSED)]:
            self.assertEqual(log_in(server.connect(), name, "pw"), status, name)
