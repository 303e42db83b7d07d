"""What a kill leaves of a server with default settings, and what it wrote for that."""

import argparse
import concurrent.futures
import os
import socket
import time

from servers import HOST, Server, run_load, serve

MIB = 1 << 20
SESSIONS = 60_000
PERIOD = 30
# A crash may undo the changes of this many seconds before it.
GRACE = 1


def describe_writes(server: Server, seconds: float) -> str:
    """Since the server started, `seconds` ago."""
    state = server.snapshots()
    return (f"{server.written_bytes() / seconds / MIB:.2f} MiB a second written, of which "
            f"{state['written_bytes']['journal'] / seconds / MIB:.2f} journal; "
            f"{state['saves']} saves; {state['crash_would_keep']['share']:.1%} reported as kept")


def sessions(args: argparse.Namespace) -> None:
    """All are stored at once. Then each is rewritten or touched every 30 s, evenly spread."""
    for seconds in args.kill_after:
        with serve(args, args.store, args.megabytes or 64) as server, \
                socket.create_connection((HOST, server.port)) as connection:
            # Each session's value, its expiry, and when it got them.
            latest: dict[int, tuple[bytes, float, float]] = {}
            began = time.monotonic()
            for first in range(0, SESSIONS + int(seconds * SESSIONS / PERIOD), 100):
                due = began + (first - SESSIONS) * PERIOD / SESSIONS
                time.sleep(max(due - time.monotonic(), 0))
                batch, now = [], time.monotonic()
                for step in range(first, first + 100):
                    number, ttl = step % SESSIONS, 600 + step % 7 * 100
                    if step >= SESSIONS and step % 2 == 0 and args.touches:
                        value = latest[number][0]
                        batch.append(b"touch session:%d %d noreply\r\n" % (number, ttl))
                    else:
                        value = os.urandom(400)
                        batch.append(b"set session:%d 0 %d 400 noreply\r\n%b\r\n"
                                     % (number, ttl, value))
                    latest[number] = value, now + ttl, now
                connection.sendall(b"".join(batch) + b"mn\r\n")
                connection.recv(4)
            writes = describe_writes(server, time.monotonic() - began)
            server.kill()
            killed_at = time.monotonic()
            server.start()
            current, stale = _compare(server, latest, killed_at)
        print(f"Killed after {seconds:g} s: {current / SESSIONS:.1%} are back as they were, and "
              f"{stale} stale. {writes}.", flush=True)


def _compare(server: Server, latest: dict[int, tuple[bytes, float, float]],
             killed_at: float) -> tuple[int, int]:
    current = stale = 0
    with socket.create_connection((HOST, server.port)) as connection, \
            connection.makefile("rb") as replies:
        for first in range(0, SESSIONS, 100):
            numbers = range(first, first + 100)
            connection.sendall(b"".join(b"mg session:%d v t\r\n" % number for number in numbers))
            for value, expiry, changed_at in map(latest.__getitem__, numbers):
                if (words := replies.readline().split()) == [b"EN"]:
                    continue
                same = replies.read(402)[:-2] == value
                if same and abs(time.monotonic() + int(words[2][1:]) - expiry) < 2:
                    current += 1
                else:
                    stale += changed_at < killed_at - GRACE
    return current, stale


def warmth(args: argparse.Namespace) -> None:
    """Hits of Zipf 0.99 in the 5 s before and after a kill. A miss is not refilled."""
    def hit_ratio(server: Server, seconds: float, seed: int) -> float:
        result = run_load(args, server, f"--keys={args.items}", "--zipf=0.99", f"--seed={seed}",
                          f"--rate={args.rate}", f"--set-fraction={args.set_fraction}",
                          f"--value-bytes={args.value_bytes}", f"--seconds={seconds}")
        return result["hits"] / max(result["keys_read"], 1)

    for seconds in args.kill_after:
        with serve(args, args.store, args.megabytes) as server, \
                concurrent.futures.ThreadPoolExecutor() as threads:
            began = time.monotonic()
            if args.fill:
                run_load(args, server, f"--keys={args.items}", "--depth=32", "--fill",
                         f"--value-bytes={args.value_bytes}")
            warming = threads.submit(hit_ratio, server, max(seconds - 5, 1), 1)
            most_on_disk = 0
            while not warming.done():
                most_on_disk = max(most_on_disk, server.disk_bytes())
                time.sleep(0.2)
            warming.result()
            before = hit_ratio(server, 5, 2)
            writes = describe_writes(server, time.monotonic() - began)
            server.kill()
            server.start()
            after = hit_ratio(server, 5, 3)
        print(f"Killed after {seconds:g} s: {before:.1%} hits before and {after:.1%} after. "
              f"{writes}; at most {most_on_disk >> 20} MiB on disk.", flush=True)


def idle(args: argparse.Namespace) -> None:
    with serve(args, args.store, args.megabytes) as server:
        run_load(args, server, f"--keys={args.items}", "--depth=32", "--fill")
        server.wait_until(lambda: server.snapshots()["crash_would_keep"]["share"] == 1)
        time.sleep(2)
        before, seconds = server.written_bytes(), max(args.kill_after)
        time.sleep(seconds)
        written = server.written_bytes() - before
    print(f"{written} bytes in {seconds:g} s: {written * 3600 / seconds / MIB:.2f} MiB an hour.")
