"""Every way in which slabcached's replies may differ from those of Debian's memcached 1.6.18."""

import re
from collections import namedtuple

BAD = b"CLIENT_ERROR bad command line format\r\n"
ERROR = b"ERROR\r\n"
NEWER = "memcached 1.6.45 does the same"

# Applied to both servers' text replies before they are compared.
MASKS = [
    ("each server makes its own CAS values", rb"(VALUE \S+ \d+ \d+) \d+\r", rb"\1 CAS\r"),
    ("the same, in a meta reply", rb" c[1-9]\d*\b", b" cCAS"),
    ("a second may pass between the two", rb" l\d+\b", b" lTIME"),
    ("the same, for a TTL", rb" t(\d+)\b", lambda ttl: b" t%d" % round(int(ttl[1]), -3)),
    ("the versions differ", rb"VERSION 1\.6\.\d+", b"VERSION"),
]


def mask(replies):
    for _, pattern, replacement in MASKS:
        replies = re.sub(pattern, replacement, replies)
    return replies


Difference = namedtuple("Difference", "reason request theirs ours")

# The random streams leave these out. Each is sent to both servers, with the item `k` holding "1".
DIFFERENCES = [Difference(*row) for row in [
    (NEWER, b"", ERROR, BAD),
    (NEWER, b"incr k", ERROR, BAD),
    (NEWER, b"gat 1", b"END\r\n", BAD),
    (NEWER, b"delete k 5", BAD[:-2] + b".  Usage: delete <key> [noreply]\r\n", b"DELETED\r\n"),
    (NEWER, b"flush_all 0 a b", ERROR, b"OK\r\n"),
    (NEWER, b"shutdown", b"ERROR: shutdown not enabled\r\n",
     b"SERVER_ERROR: shutdown not enabled\r\n"),
    (NEWER, b"mg k E5", b"CLIENT_ERROR invalid flag\r\n", b"HD\r\n"),
    (NEWER, b"ms k 1 s\r\nx", b"HD\r\n", b"HD s1\r\n"),
    (NEWER, b"ms new 1 MA N9\r\nx", b"NS\r\n", b"HD\r\n"),
    (NEWER, b"md k x", b"CLIENT_ERROR invalid or duplicate flag\r\n", b"HD\r\n"),
    (NEWER, b"set k x 0 4\r\nword", BAD + ERROR, BAD),
    (NEWER, b"add k 0 1x 4 noreply\r\nword", ERROR, b""),
    (NEWER, b"cas k 0 0 4\r\nword", ERROR + ERROR, BAD),
    (NEWER, b"cas k 0 0 4 x\r\nword", BAD + ERROR, BAD),
    (NEWER, b"set " + b"k" * 251 + b" 0 0 4\r\nword", BAD + ERROR, BAD),
    (NEWER, b"append k 0 0 x noreply\r\nword", ERROR, BAD + ERROR),
    (NEWER, b"incr k +1", b"2\r\n", b"CLIENT_ERROR invalid numeric delta argument\r\n"),
    (NEWER, b"mg k \xff", b"CLIENT_ERROR duplicate flag\r\n", BAD),
    (NEWER, b"ms k 1 !\r\nxy", b"CLIENT_ERROR invalid flag\r\n" + ERROR, BAD + ERROR),
    (NEWER, b"ms k 1 MSS\r\nx", b"CLIENT_ERROR incorrect length for M token\r\n", b"HD\r\n"),
    (NEWER, b"x", ERROR, BAD),
    ("the protocol allows an opaque of 32 bytes", b"mg k q O" + b"o" * 32,
     b"CLIENT_ERROR opaque token too long\r\n", b"HD O" + b"o" * 32 + b"\r\n"),
    ("the protocol says that q hides HD", b"ma counter N0 q", b"HD\r\n", b""),
    ("ma shows the TTL that it leaves", b"ma k t T1000", b"HD t-1\r\n", b"HD t1000\r\n"),
    ("a number has at most 64 bytes", b"append k 0 0 70\r\n" + b" " * 70 + b"\r\nincr k 1",
     b"STORED\r\n2\r\n",
     b"STORED\r\nCLIENT_ERROR cannot increment or decrement non-numeric value\r\n"),
    ("memcached keeps an item's marks only if it counts in place", b"md k I q\r\nma k q\r\nmg k",
     b"HD X W\r\n", b"HD\r\n"),
    ("a CAS value is compared first, also for an empty item", b"ms k 0 q\r\n\r\nma k C1",
     b"CLIENT_ERROR cannot increment or decrement non-numeric value\r\n", b"EX\r\n"),
    ("a created item's base64 key stays base64", b"mg bmV3 b k N9", b"HD knew W\r\n",
     b"HD kbmV3 b W\r\n"),
    ("memcached loses ma's new TTL if the number grows longer", b"ma k D9 T1000 q\r\nmg k t",
     b"HD t-1\r\n", b"HD t1000\r\n"),
    ("a refused command changes nothing", b"ma k O" + b"o" * 40 + b"\r\nmg k v",
     b"CLIENT_ERROR opaque token too long\r\nVA 1\r\n2\r\n",
     b"CLIENT_ERROR opaque token too long\r\nVA 1\r\n1\r\n"),
    ("flags are not cut to 32 bits", b"set k 4294967296 0 1\r\nx", b"STORED\r\n", BAD),
    ("nor is a size", b"set k 0 0 4294967297\r\nx", b"STORED\r\n", BAD + BAD),
    ("nor is a time", b"touch k 6442450944\r\nmg k", b"TOUCHED\r\nEN\r\n", b"TOUCHED\r\nHD\r\n"),
    ("a NUL does not end a key", b"mg k\0x", b"HD\r\n", b"EN\r\n"),
    ("base64 has no stray characters", b"mg a!w== b", b"HD\r\n",
     b"CLIENT_ERROR error decoding key\r\n"),
    ("sizes need no switching on", b"stats sizes", b"STAT sizes_status disabled\r\nEND\r\n",
     b"STAT sizes_status enabled\r\nSTAT 64 1\r\nEND\r\n"),
]]
