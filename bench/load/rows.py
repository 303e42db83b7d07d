"""The rows of the comparison: what each server holds, and the load that it is given."""

import dataclasses

from servers import EPOLL_FLOOR, MEMCACHED, SLABCACHED, URING_FLOOR, Flags

BOTH = (SLABCACHED, MEMCACHED)
WITH_FLOORS = (*BOTH, URING_FLOOR, EPOLL_FLOOR)


@dataclasses.dataclass(frozen=True)
class Contents:
    """A server's memory limit, and what is stored in it before the measurement."""

    megabytes: int
    keys: int
    value_bytes: int = 100
    tenants: int = 0
    # Several workers are not pinned, and share both cores with the client.
    workers: int = 1
    # A CPU quota, in cores.
    quota: float = 0


SMALL = Contents(1024, 2_000_000)
TENANTS = Contents(1024, 2_000_000, tenants=100)
FULL = Contents(128, 1_200_000)
MEDIUM = Contents(1024, 50_000, 4_000)
LARGE = Contents(1024, 2_000, 100_000)


@dataclasses.dataclass(frozen=True)
class Row:
    name: str
    title: str
    contents: Contents
    load: Flags = dataclasses.field(default_factory=dict)
    servers: tuple[str, ...] = BOTH
    # The row that slabcached's figure is also compared with.
    versus: str = ""
    by_listener: bool = False
    # Reports the p99 of an open loop, by default at half of memcached's peak rate of gets.
    latency: bool = False
    # The load changes the contents for good, so each round gets a new server.
    fresh: bool = False
    # Other clients' loads, that run meanwhile.
    neighbours: tuple[Flags, ...] = ()


PIPELINED = {"depth": 16}
SETS = {"set-fraction": 1}
PIPELINED_SETS = PIPELINED | SETS
MIXED = {"set-fraction": 0.5}
ALL_SIZES = MIXED | {"keys": 5_000, "value-bytes": 1_000_000, "smallest-value-bytes": 100,
                     "rate": 3_000}


def _protocol_rows(protocol: str) -> list[Row]:
    chosen = {"protocol": protocol}
    return [
        Row(f"{protocol}-get", f"{protocol} get", SMALL, chosen, (SLABCACHED,), "get"),
        Row(f"{protocol}-get16", f"{protocol} get, 16 pipelined", SMALL, {**chosen, **PIPELINED},
            versus="get16"),
        Row(f"{protocol}-set16", f"{protocol} set, 16 pipelined", SMALL,
            {**chosen, **PIPELINED_SETS}, (SLABCACHED,), "set16"),
    ]


ROWS = [
    Row("get", "get", SMALL, servers=WITH_FLOORS),
    Row("get16", "get, 16 pipelined", SMALL, PIPELINED, WITH_FLOORS),
    Row("multiget", "multiget of 32", SMALL, {"keys-per-get": 32}, WITH_FLOORS),
    Row("set16", "set, 16 pipelined", SMALL, PIPELINED_SETS),
    Row("evict", "set, 16 pipelined, evicting", FULL, PIPELINED_SETS | {"keys": 100_000_000}),
    Row("connect", "get, on a new connection", SMALL, {"reconnect": True, "connections": 16}),
    *_protocol_rows("meta"),
    *_protocol_rows("binary"),
    Row("get4k", "get of 4 kB", MEDIUM),
    Row("set4k", "set of 4 kB", MEDIUM, SETS),
    Row("get100k", "get of 100 kB", LARGE),
    Row("set100k", "set of 100 kB", LARGE, SETS),
    Row("prefixes", "100 tenants by prefix, get, 16 pipelined", TENANTS, PIPELINED, (SLABCACHED,),
        "get16"),
    Row("listeners", "100 tenants by listener, get, 16 pipelined", TENANTS,
        PIPELINED | {"connections": 100}, (SLABCACHED,), "get16", by_listener=True),
    Row("p99", "gets", SMALL, latency=True),
    # Both servers double their table at 1.5 items a bucket, which is at 393,216 items.
    Row("p99-growth", "half sets, while the table doubles", Contents(1024, 390_000),
        MIXED | {"keys": 100_000_000}, latency=True, fresh=True),
    Row("p99-rebalance", "half sets, while pages move to a new item size", Contents(32, 300_000),
        MIXED | {"keys": 20_000, "value-bytes": 1_000}, latency=True, fresh=True),
    Row("p99-sizes", "half sets of 100 B to 1 MB, with 8 workers", Contents(256, 1, workers=8),
        ALL_SIZES, latency=True),
    Row("p99-quota", "the same, under a quota of half a core",
        Contents(256, 1, workers=8, quota=0.5), ALL_SIZES, latency=True),
    Row("p99-flood", "2,000 gets a second, beside a flooding neighbour",
        Contents(1024, 20_000, tenants=2), {"rate": 2_000, "connections": 4, "keys": 10_000},
        latency=True, neighbours=(
            {"connections": 16, "depth": 256, "keys": 10_000},
            {"connections": 8, "depth": 16, "keys": 200, "value-bytes": 500_000,
             "set-fraction": 0.1})),
]
