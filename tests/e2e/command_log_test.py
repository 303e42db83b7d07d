"""What -vv says of clients' commands."""

import re

import harness


def commands(server):
    server.stop()
    return re.findall(r"(?m)^<\d+ (.*)$", server.log())


class CommandLog(harness.TestCase):
    def test_each_command_is_logged_once_escaped_and_without_its_value(self):
        server = self.slabcached("-vv")
        text = server.connect()
        text.set("k\x1b[2J", "v" * 500_000)
        text.ask("get a b c\r\nmg a s\r\nwhat\rnow\r\nmn\r\n", b"MN\r\n")
        server.connect().ask_binary(0x04, b"two\nlines")
        self.assertEqual(commands(server), [r"set k\x1b[2J 0 0 500000", "get a b c", "mg a s",
                                            r"what\x0dnow", "mn", r"DELETE two\x0alines"])

    def test_it_follows_the_verbosity(self):
        server = self.slabcached("-v")
        server.connect().ask("get a\r\nverbosity 2\r\nget b\r\nverbosity 0 noreply\r\nmn\r\n",
                             b"MN\r\n")
        self.assertEqual(commands(server), ["get b"])

    def test_no_password_is_logged_however_it_is_sent(self):
        server = self.slabcached("-vv", config='[tenants.stats]\npassword = "hunter2"')
        for login in ["set a 0 0 13\r\nstats hunter2", "set a 0 0 x\r\nstats hunter2",
                      "set a 0 0 4\r\nstats hunter2", "SET a 0 0 13\r\nstats hunter2",
                      "set a 0 0 stats hunter2", "auth stats hunter2", "hunter2"]:
            server.connect().ask(login + "\r\nmn\r\nmn\r\n", b"MN\r\n")
        self.assertEqual(server.connect().ask_binary(0x21, b"PLAIN", b"\0stats\0hunter2"), 0)
        logged = commands(server)
        self.assertLessEqual({"set a 0 0 13", "(13 bytes, not shown)", "SASL_AUTH"}, set(logged))
        self.assertNotIn("hunter2", server.log())
