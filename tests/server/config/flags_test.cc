#include "tests/server/config/fixture.h"

namespace slabcached::config {
namespace {

using Flags = ConfigFixture;

TEST_F(Flags, LeaveTheEnginesDefaultsAndBindLoopback) {
  const Config config = FromFlags({}).value().config;
  EXPECT_EQ(Addresses(config), Words{"127.0.0.1:11211"});
  EXPECT_EQ(config.pool.memory, 64 * kMiB);
  EXPECT_EQ(config.tenants.at("default").options.cache, cache::CacheOptions{});
  EXPECT_FALSE(config.snapshot || config.admin.listener || config.tls);
}

TEST_F(Flags, ReachTheirSettings) {
  const Config config = FromFlags({"-m",
                                   "128",
                                   "-t2",
                                   "-c",
                                   "77",
                                   "-f",
                                   "2",
                                   "-n",
                                   "64",
                                   "-I",
                                   "2m",
                                   "-MCFXWAdkrL",
                                   "-vv",
                                   "-a",
                                   "0770",
                                   "-b",
                                   "5",
                                   "-B",
                                   "binary",
                                   "-S",
                                   "-D",
                                   "/",
                                   "-R",
                                   "9",
                                   "-U0",
                                   "-u",
                                   "me",
                                   "-P",
                                   "p.pid",
                                   "--io=epoll",
                                   "--snapshot-dir",
                                   "s",
                                   "--admin",
                                   "5000"})
                            .value()
                            .config;
  EXPECT_EQ(config.pool.memory, 128 * kMiB);
  EXPECT_FALSE(config.pool.evict);
  EXPECT_EQ(config.cache, (cache::CacheOptions{
                              .min_payload = 64, .growth_factor = 2, .max_value_size = 2 * kMiB}));
  const net::Options& network = config.network;
  EXPECT_EQ(
      std::tuple(network.workers, network.max_connections, network.unix_mode, network.backlog),
      std::tuple(2, 77, 0770, 5));
  EXPECT_EQ(network.backend, net::Backend::kEpoll);
  const protocol::ServiceSettings& service = config.service;
  EXPECT_FALSE(service.cas_enabled || service.flush_enabled || service.dump_enabled ||
               service.watch_enabled);
  EXPECT_TRUE(service.shutdown_enabled && service.sasl && service.detail_enabled);
  EXPECT_EQ(service.protocols, protocol::Protocols::kBinary);
  EXPECT_EQ(service.prefix_delimiter, '/');
  EXPECT_EQ(service.verbosity, 2);
  EXPECT_EQ(config.service.requests_per_turn, 9U);
  const ProcessConfig& process = config.process;
  EXPECT_TRUE(process.daemon && process.lock_memory && process.core_dumps && process.large_pages);
  EXPECT_EQ(process.user, "me");
  EXPECT_EQ(process.pid_file, "/cwd/p.pid");
  EXPECT_EQ(config.snapshot->path, "/cwd/s");
  EXPECT_EQ(config.admin.listener->address.ToString(), "127.0.0.1:5000");
}

TEST_F(Flags, ComeInTheFormsThatDeploymentsUse) {
  for (const Words& flags : {Words{"-m 8192"}, Words{"--memory-limit 8192"}, Words{"-m", "8g"},
                             Words{"--memory-l=8192", ""}, Words{"-m1", "-m8192"}}) {
    EXPECT_EQ(FromFlags(flags).value().config.pool.memory, 8 * kGiB) << flags[0];
  }
}

TEST_F(Flags, MakeTheSharedListenerTogether) {
  const std::pair<Words, Words> cases[] = {
      {{"-p", "5"}, {"127.0.0.1:5"}},
      {{"-l", "0.0.0.0"}, {"0.0.0.0:11211"}},
      {{"-l", "127.0.0.1, ::1", "-l", "[::1]:7,*:8", "-p", "5", "-l", "127.0.0.1"},
       {"127.0.0.1:5", "[::1]:5", "[::1]:7", "*:8"}},
      {{"-p", "0", "-l", "localhost,localhost:6,unix:a"}, {"localhost:6", "unix:/cwd/a"}},
      {{"-U", "7"}, {"127.0.0.1:7", "udp:127.0.0.1:7"}},
      {{"-U", "7", "-p", "0"}, {"udp:127.0.0.1:7"}},
      {{"-U", "7", "-p", "5", "-l", "a;b:6"}, {"a:5", "udp:a:7", "b:6", "udp:b:6"}},
      {{"-p", "-1", "-l", "a,b:6,c:-1"}, {"a:-1", "b:6", "c:-1"}},
      {{"-Zo", "ssl_chain_cert=c,ssl_ca_cert=c", "-l",
        "mtls:proto[ascii]:tag_t_:a,btls:tag[t]:[::1]:6,notls:proto[auto]:b"},
       {"mtls:proto[ascii]:a:11211", "btls:[::1]:6", "proto[negotiating]:b:11211"}},
      {{"-s", "a", "-p", "5"}, {"unix:/cwd/a"}},
      {{"-Z", "-o", "ssl_chain_cert=c", "-l", "localhost:5,notls:localhost:6,unix:a"},
       {"tls:localhost:5", "localhost:6", "unix:/cwd/a"}},
  };
  for (const auto& [flags, expected] : cases) {
    EXPECT_EQ(Addresses(FromFlags(flags).value().config), expected);
  }
}

TEST_F(Flags, TakeMemcachedsDefaultsUnderItsName) {
  EXPECT_EQ(ProgramNameOf("/usr/bin/memcached"), ProgramName::kMemcached);
  EXPECT_EQ(ProgramNameOf("/memcached/slabcached"), ProgramName::kOwn);
  const std::pair<Words, Words> cases[] = {
      {{}, {"*:11211"}},
      {{"-p 5 -U 7", "-u", "", "-o", ""}, {"*:5"}},
      {{"-U", "7"}, {"*:7", "udp:*:7"}},
      {{"-U", ""}, {"*:11211"}},
      {{"-p", "", "-U", "7"}, {"udp:*:7"}},
      {{"stray", "-l", "a", "--", "-p", "5"}, {"a:11211"}},
  };
  for (const auto& [flags, expected] : cases) {
    const Config config = FromFlags(flags, ProgramName::kMemcached).value().config;
    EXPECT_EQ(Addresses(config), expected);
    EXPECT_FALSE(config.loopback_by_default);
  }
  EXPECT_TRUE(FromFlags({"-p", "5"}).value().config.loopback_by_default);
  EXPECT_FALSE(FromFlags({"-l", "127.0.0.1"}).value().config.loopback_by_default);

  const Config config = FromFlags({"-m 256 -I 5m", "-c", "99x", "-f 1.5 # tuned", "-I 2m -v"},
                                  ProgramName::kMemcached)
                            .value()
                            .config;
  EXPECT_EQ(std::tuple(config.pool.memory, config.network.max_connections,
                       config.cache.growth_factor, config.cache.max_value_size),
            std::tuple(256 * kMiB, 99, 1.5, 2 * kMiB));
  EXPECT_EQ(config.warnings.size(), 4);
  EXPECT_TRUE(Refused(FromFlags({"-t", "many"}, ProgramName::kMemcached), "-t: \"many\""));
}

TEST_F(Flags, LetTheFileTuneTheSnapshotsOfAMemoryFile) {
  const snapshot::Settings settings =
      FromFile("[snapshot]\ninterval = '1m'", {"-e", "state"}).value().config.snapshot.value();
  EXPECT_EQ(settings, (snapshot::Settings{.path = "/cwd/state.snapshots",
                                          .interval = std::chrono::minutes(1),
                                          .max_age = {},
                                          .after_crash = snapshot::AfterCrash::kDiscard}));
  EXPECT_EQ(FromFlags({"--snapshot-dir=s", "-e", "state"}).value().config.snapshot->path, "/cwd/s");
}

TEST_F(Flags, BeatTheFile) {
  const Config config =
      FromFile("memory = '1g'\nthreads = 7\nlisten = 5\n[tenants.a]\ngrowth_factor = 3",
               {"-m", "32", "-p", "6", "-f", "2"})
          .value()
          .config;
  EXPECT_EQ(config.pool.memory, 32 * kMiB);
  EXPECT_EQ(config.network.workers, 7);
  EXPECT_EQ(Addresses(config), Words{"127.0.0.1:6"});
  EXPECT_EQ(config.tenants.at("default").options.cache.growth_factor, 2);
  EXPECT_EQ(config.tenants.at("a").options.cache.growth_factor, 3);
}

TEST_F(Flags, TakeExtendedOptions) {
  const Config config =
      FromFlags({"-o", "modern,hashpower=20,hot_lru_pct=40,temporary_ttl=5,slab_chunk_max=16", "-o",
                 "no_learn_classes,slab_automove=0,no_lru_crawler,idle_timeout=30", "-o",
                 "read_buf_mem_limit=8,hash_algorithm=jenkins,hot_max_factor=0.5,ext_threads=2",
                 "-Zo", "ssl_chain_cert=c,ssl_verify_mode=2,ssl_min_version=tlsv1.3"})
          .value()
          .config;
  EXPECT_EQ(config.cache.hash_power, 20);
  EXPECT_EQ(config.cache.largest_chunk, 16 * kKiB);
  const cache::Tuning& tuning = config.cache.tuning;
  EXPECT_EQ(std::tuple(tuning.hot_percent, tuning.temporary_ttl), std::tuple(40, 5));
  EXPECT_EQ(tuning.warm_percent, cache::Tuning{}.warm_percent);
  EXPECT_FALSE(tuning.learn_classes || tuning.automove || tuning.crawler);
  EXPECT_EQ(config.network.idle_timeout, std::chrono::seconds(30));
  EXPECT_EQ(config.network.buffers.total, 8 * kMiB);
  EXPECT_EQ(config.reported.at("hot_max_factor"), "0.5");
  EXPECT_EQ(config.tls->verify, net::TlsOptions::Verify::kRequire);
  EXPECT_EQ(config.tls->min_version, net::TlsOptions::Version::kTls13);

  EXPECT_TRUE(FromFlags({"-otrack_sizes"}).value().config.reported.contains("track_sizes"));
  EXPECT_FALSE(FromFlags({"-ono_modern"}).value().config.cache.tuning.segmented);
  EXPECT_TRUE(FromFlags({"-ono_modern,lru_maintainer"}).value().config.cache.tuning.segmented);
}

TEST_F(Flags, AreRefusedWithTheirNameAndACause) {
  const std::pair<Words, const char*> cases[] = {
      {{"-m", "lots"}, "-m: \"lots\" is not a size"},
      {{"-m", "1"}, "-m: must be at least twice max_item_size"},
      {{"-m"}, "-m needs a value"},
      {{"-I", "33m"}, "-I: cannot be more than half of the memory"},
      {{"-f", "1"}, "-f: must be greater than 1"},
      {{"-t", "0"}, "-t: \"0\" is not a whole number from 1"},
      {{"-a", "999"}, "-a: must be permissions in octal"},
      {{"-p", "0"}, "nothing to listen on"},
      {{"-l", "a b"}, "-l: \"a b\" is not an address"},
      {{"-s", std::string(200, 's')}, "longer than the system's limit"},
      {{"-U", "11211", "-S"}, "-U: UDP has no login"},
      {{"-p", "-2"}, "-p: \"-2\" is not a whole number"},
      {{"-m 256 -I 5m"}, "is not a size"},
      {{"-l", "proto[proxy]:*"}, "-l: the proxy is not supported"},
      {{"-l", "proto[text]:*"}, "takes ascii, binary or negotiating"},
      {{"-l", "notls:mtls:*"}, "has two of"},
      {{"-l", "udp:tls:*"}, "udp: goes with neither"},
      {{"-l", "mtls:*", "-o", "ssl_chain_cert=c"}, "mtls: needs tls.ca_cert"},
      {{"-S", "-B", "ascii"}, "-S: SASL needs the binary protocol"},
      {{"-Z"}, "TLS needs a certificate"},
      {{"-o", "ext_path=/tmp/x"}, "-o ext_path: must be FILE:SIZE"},
      {{"-o", "ext_path=/tmp/x:1M"}, "-o ext_path: must be at least 16MiB"},
      {{"-o", "ext_path=/tmp/x:1G,ext_path=/tmp/x:2G"}, "-o ext_path: /tmp/x is used twice"},
      {{"-o", "proxy_config=x"}, "the proxy is not supported"},
      {{"-o", "hashpower"}, "-o hashpower: needs a value"},
      {{"-o", "bogus"}, "-o bogus: unknown option"},
      {{"--bogus"}, "unknown or ambiguous flag --bogus"},
      {{"-q"}, "unknown flag -q"},
      {{"c.toml"}, "unexpected argument \"c.toml\""},
      {{"--", "x"}, "unexpected argument \"x\""},
      {{"--config="}, "--config needs a value"},
      {{"--config=none"}, "/cwd/none: No such file"},
      {{"--admin=localhost"}, "--admin: must be HOST:PORT"},
  };
  for (const auto& [flags, message] : cases) EXPECT_TRUE(Refused(FromFlags(flags), message));
}

}  // namespace
}  // namespace slabcached::config
