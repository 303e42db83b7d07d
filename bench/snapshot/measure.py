"""Measures what snapshots cost a running server, restarts and upgrades, and what a crash keeps."""

import argparse
import pathlib
import shutil
import signal
import statistics
import sys
import time

sys.path.insert(0, str(pathlib.Path(__file__).resolve().parents[2]))
import crashes  # noqa: E402
import upgrades  # noqa: E402
from servers import Server, run_load, serve  # noqa: E402


def restart(args: argparse.Namespace) -> None:
    if "redis" in args.servers and shutil.which("redis-server") is None:
        raise SystemExit("redis-server is not installed: run `apt-get install redis-server`, or "
                         "leave it out with `--servers rocksdb file`")
    print("| Server | Values | Stop | Start | Together | On disk |\n|---|---|---|---|---|---|")
    for values in args.values:
        for kind in args.servers:
            with serve(args, kind) as server:
                server.fill(args.items, values == "random")
                began = time.monotonic()
                server.stop()
                stopped = time.monotonic()
                server.start()
                ended = time.monotonic()
                if server.items() != args.items:
                    raise SystemExit(f"{kind} restored {server.items()} items")
                size = sum(path.stat().st_size for path in server.folder.rglob("*"))
            print(f"| {kind} | {values} | {stopped - began:.2f} s | {ended - stopped:.2f} s "
                  f"| {ended - began:.2f} s | {size >> 20} MiB |", flush=True)


def opening(args: argparse.Namespace) -> None:
    """Starts with closed and with open ports in turn, after a clean stop and then after kills."""
    with serve(args, args.store) as server:
        run_load(args, server, f"--keys={args.items}", "--depth=32", "--fill")
        server.stop()
        first_replies, ratios = [], []
        for _ in range(args.rounds):
            seconds = {}
            for wait in ("0s", "off"):
                server.configure("restore_wait", wait)
                began = time.monotonic()
                server.start()
                if wait == "0s":
                    first_replies.append(time.monotonic() - began)
                while (restore := server.snapshots()["restore"]) is None:
                    run_load(args, server, f"--keys={args.items}", "--zipf=0.99", "--seconds=2",
                             f"--rate={args.rate}", "--set-fraction=0.1")
                seconds[wait] = restore["seconds"]
                server.kill()
            ratios.append(seconds["0s"] / seconds["off"])
        print(f"The first reply comes within {max(first_replies):.3f} s. The restore takes "
              f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}) times as "
              f"long as the {seconds['off']:.1f} s with closed ports.")


def load(args: argparse.Namespace, server: Server, *flags: str) -> tuple[float, float]:
    """Returns requests a second, and requests for each second of the server's CPU time."""
    cpu = server.cpu_seconds()
    result = run_load(args, server, f"--keys={args.items}", "--depth=32",
                      f"--seconds={args.seconds}", *flags)
    return result["requests"] / result["seconds"], result["requests"] / (server.cpu_seconds() - cpu)


def cost(ratios: list[float]) -> str:
    losses = sorted(100 * (1 - ratio) for ratio in ratios)
    return f"{statistics.median(losses):.1f}% ({losses[0]:.1f} to {losses[-1]:.1f})"


def saving(args: argparse.Namespace) -> None:
    with serve(args, args.store) as server:
        server.configure("write_budget", "off")
        server.finish_saving()
        load(args, server, "--fill")
        before = server.memory_mib("VmRSS")
        ratios = []
        for _ in range(args.rounds):
            alone, _ = load(args, server, "--set-fraction=0.1")
            server.save_every("1ms")
            beside, _ = load(args, server, "--set-fraction=0.1")
            ratios.append(beside / alone)
            server.finish_saving()
        print(f"Saving all the time costs {cost(ratios)} of {alone:,.0f} requests a second.")
        print(f"Resident memory: {before:.0f} MiB before, {server.memory_mib('VmHWM'):.0f} MiB at "
              f"the most, and {server.memory_mib('VmRSS'):.0f} MiB afterwards.")


def journal(args: argparse.Namespace) -> None:
    """The server that is not under load is stopped meanwhile, so that it takes no CPU time."""
    def alone(server: Server, flag: str) -> tuple[float, float]:
        server.process.send_signal(signal.SIGCONT)
        # Uses up the budget that was put by meanwhile.
        load(args, server, flag, "--seconds=0.75")
        result = load(args, server, flag)
        server.process.send_signal(signal.SIGSTOP)
        return result

    with serve(args, "none", args.megabytes) as plain, \
            serve(args, args.store, args.megabytes) as journaled:
        for server in (plain, journaled):
            alone(server, "--fill")
        for share in (1, 0.1):
            rates, work = [], []
            for _ in range(args.rounds):
                without = alone(plain, f"--set-fraction={share}")
                with_journal = alone(journaled, f"--set-fraction={share}")
                rates.append(with_journal[0] / without[0])
                work.append(with_journal[1] / without[1])
            print(f"With {share:.0%} sets, persistence costs {cost(rates)} of {without[0]:,.0f} "
                  f"requests a second, and {cost(work)} of those for each CPU second.")


def main() -> None:
    measures = {measure.__name__: measure for measure in (
        restart, opening, saving, journal, crashes.sessions, crashes.warmth, crashes.idle,
        upgrades.upgrade)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--slabcached", required=True)
    parser.add_argument("--load", required=True, help="the load generator")
    parser.add_argument("--items", type=int, default=2_000_000)
    parser.add_argument("--servers", nargs="+", choices=["redis", "rocksdb", "file"],
                        default=["redis", "rocksdb", "file"], help="for restart")
    parser.add_argument("--values", nargs="+", choices=["repeating", "random"],
                        default=["repeating", "random"], help="for restart")
    parser.add_argument("--store", choices=["rocksdb", "file", "none"], default="rocksdb",
                        help="none is for upgrade")
    parser.add_argument("--rounds", type=int, default=7,
                        help="for opening, saving, journal and upgrade")
    parser.add_argument("--seconds", type=float, default=1, help="of each run of a round")
    parser.add_argument("--megabytes", type=int, default=0, help="of memory; by default, enough")
    parser.add_argument("--rate", type=int, default=50_000, help="for opening, warmth and upgrade")
    parser.add_argument("--connections", type=int, default=1000, help="for upgrade")
    parser.add_argument("--set-fraction", type=float, default=0.2, help="for warmth")
    parser.add_argument("--value-bytes", type=int, default=100, help="for warmth")
    parser.add_argument("--fill", action="store_true", help="for warmth: store every key first")
    parser.add_argument("--no-touches", dest="touches", action="store_false", help="for sessions")
    parser.add_argument("--kill-after", type=float, nargs="+", default=[10, 45, 60],
                        help="seconds; for sessions, warmth and idle")
    args = parser.parse_args()
    measures[args.measure](args)


if __name__ == "__main__":
    main()
