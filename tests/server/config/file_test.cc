#include "tests/server/config/fixture.h"

namespace slabcached::config {
namespace {

using ConfigFile = ConfigFixture;

TEST(Units, ReadsSizesAsPeopleTypeThem) {
  for (const char* text :
       {"1g", "1G", "1 GB", " 1GiB ", "1Gi", "1024m", "1073741824", "1\u00A0gb"}) {
    EXPECT_EQ(ParseSize(text).value_or(0), kGiB) << text;
  }
  EXPECT_EQ(ParseSize("1.5 MiB").value_or(0), 1536 * kKiB);
  EXPECT_EQ(ParseSize("64", kMiB).value_or(0), 64 * kMiB);
  for (const char* text :
       {"", "g", "-1", "1,5g", "1.2.3", "1 000", "1g1", "1e9", "50%", "99999t"}) {
    EXPECT_TRUE(Refused(ParseSize(text), "is not a size")) << text;
  }
}

TEST(Units, ReadsDurationsAsPeopleTypeThem) {
  for (const char* text : {"90s", "90", "1.5m", "1m30s", " 1 Min 30 SEC", "90000ms"}) {
    EXPECT_EQ(ParseDuration(text).value().count(), 90'000) << text;
  }
  EXPECT_EQ(ParseDuration("off").value().count(), 0);
  EXPECT_EQ(ParseDuration("0.1ms").value().count(), 1);
  for (const char* text : {"", "-5s", "1h30", "5 parsecs", "1:30", "99999d"}) {
    EXPECT_TRUE(Refused(ParseDuration(text), "is not a duration")) << text;
  }
}

TEST_F(ConfigFile, ReadsAFullExample) {
  Write("admin.token", "t0ken\n");
  Write("shop.secret", "\xEF\xBB\xBFpass word \r\n");
  const Config config = FromFile(R"(
    memory = "1GiB"
    threads = 3
    listen = ["127.0.0.1:11211"]
    page_size = "256KiB"
    unix_mask = 0o660
    learn_classes = false
    [admin]
    listen = "127.0.0.1:11280"
    token_file = "admin.token"
    [snapshot]
    store = "file"
    path = "snapshots"
    interval = "5m"
    max_age = "2h"
    after_crash = "discard"
    [tls]
    chain_cert = "cert.pem"
    min_version = 1.3
    [tenants.shop]
    listen = ["tls:[::1]:11301", "unix:shop.sock", 11302]
    prefix = "shop:"
    password_file = "shop.secret"
    reserve = "128MiB"
    limit = "512MiB"
    weight = 2
    growth_factor = 1.1
    learn_classes = true
    max_connections = 500
    max_requests_per_second = 100000
    persist = false)")
                            .value()
                            .config;
  EXPECT_EQ(config.pool.memory, kGiB);
  EXPECT_EQ(config.pool.page_size, 256 * kKiB);
  EXPECT_EQ(config.pool.lanes, 4);
  EXPECT_EQ(config.network.unix_mode, 0660);
  EXPECT_EQ(Addresses(config), (Words{"127.0.0.1:11211", "tls:[::1]:11301",
                                      "unix:" + Path("shop.sock"), "127.0.0.1:11302"}));
  EXPECT_EQ(config.tls->min_version, net::TlsOptions::Version::kTls13);
  EXPECT_EQ(config.admin.token, "t0ken");
  EXPECT_EQ(config.snapshot, (snapshot::Settings{Path("snapshots"), snapshot::StoreKind::kFile,
                                                 std::chrono::minutes(5), std::chrono::hours(2),
                                                 snapshot::AfterCrash::kDiscard}));
  const TenantConfig& shop = config.tenants.at("shop");
  EXPECT_EQ(shop.options.quota, (tenants::Quota{128 * kMiB, 512 * kMiB, 2}));
  EXPECT_EQ(shop.options.cache, cache::CacheOptions{.growth_factor = 1.1});
  EXPECT_EQ(shop.account.password, "pass word");
  EXPECT_EQ(shop.account.prefix, "shop:");
  EXPECT_EQ(shop.account.max_connections, 500);
  EXPECT_EQ(shop.account.max_requests_per_second, 100'000);
  EXPECT_FALSE(config.tenants.at("default").options.cache.tuning.learn_classes);
  EXPECT_EQ(config.PersistentTenants(), Words{"default"});
  EXPECT_EQ(config.warnings, Words{});
}

TEST_F(ConfigFile, ReadsTheSameHoweverItWasSaved) {
  const std::string plain = "memory = \"1g\"\n[tenants.a]\nprefix = \"p:\"\n";
  const auto widen = [&plain](const std::string& before, const std::string& after) {
    std::string wide;
    for (const char c : plain) wide.append(before).append(1, c).append(after);
    return wide;
  };
  const std::string nul(1, '\0');
  const std::string utf32 = "\xFF\xFE" + nul + nul + widen("", nul + nul + nul);
  for (const std::string& text :
       Words{"\xEF\xBB\xBF" + plain, "\xFF\xFE" + widen("", nul), "\xFE\xFF" + widen(nul, ""),
             widen("", nul), utf32, "memory = \"1g\"\r\n[tenants.a]\r\nprefix = \"p:\"\r\n",
             "memory = \"1g\"\r[tenants.a]\rprefix = \"p:\"",
             " MEMORY=\" 1 GB \" \n[ Tenants . a ]\n\tPrefix = ' p: '\n"}) {
    const Config config = FromFile(text).value().config;
    EXPECT_EQ(config.pool.memory, kGiB);
    EXPECT_EQ(config.tenants.at("a").account.prefix, "p:");
  }
}

TEST_F(ConfigFile, NamesTheFileLineKeyAndCause) {
  Write("empty", "\n");
  Write("two", "a\nb\n");
  const std::pair<const char*, const char*> cases[] = {
      {"\nmemroy = 1", "c.toml:2: memroy: unknown key; did you mean memory?"},
      {"[tenants.a]\nthreads = 1", "c.toml:2: tenants.a.threads: unknown key"},
      {"[admin]\n[tenant.a]", "c.toml:2: tenant.a: unknown table"},
      {"hot_lru_percent = 5\nwarm_lru_percent = 96", "c.toml:2: warm_lru_percent: HOT and WARM"},
      {"memory = 512", "c.toml:1: memory: 512B is not from 1MiB to 128GiB (a number without"},
      {"memory = 1GiB", "c.toml:1: memory: not a TOML value: put text, sizes and durations in"},
      {"memory = ['1g', '2g']", "c.toml:1: memory: takes one value"},
      {"Memory = '1g'\nmemory = '2g'", "c.toml:2: memory: is also set at"},
      {"page_size = '48k'", "c.toml:1: page_size: must be a power of two"},
      {"# caf\xE9 au lait\n", "save it as UTF-8"},
      {"[[tenants]]\nname = 'a'", "c.toml:1: tenants: each tenant is a table"},
      {"[tenants.'../a']", "c.toml:1: tenants.../a: a tenant's name is"},
      {"[tenants.Default]", "c.toml:1: tenants.Default: the names Default and default differ"},
      {"[tenants.default]\nenabled = false", "c.toml:2: tenants.default.enabled: the tenant"},
      {"[tenants.a]\nreserve = '40m'\n[tenants.b]\nreserve = '40m'",
       "c.toml:4: tenants.b.reserve: the reserves add up to 80MiB, which is more than the memory"},
      {"[tenants.a]\nreserve = '2m'\nlimit = '1m'", "c.toml:3: tenants.a.limit: is less than"},
      {"[tenants.a]\nweight = nan", "c.toml:2: tenants.a.weight: \"nan\" is not a number"},
      {"[tenants.a]\nprefix = 'x'\n[tenants.b]\nprefix = 'x'",
       "c.toml:4: tenants.b.prefix: the prefix \"x\" is used twice, by a and b"},
      {"listen = 5000\n[tenants.a]\nlisten = '127.0.0.1:5000'",
       "c.toml:3: tenants.a.listen: 127.0.0.1:5000 is used twice"},
      {"listen = '127.0.0.1:70000'", "c.toml:1: listen: the port \"70000\" is not"},
      {"listen = 'tls:5000'", "c.toml:1: listen: TLS needs a certificate"},
      {"[tenants.a]\nlisten = 'localhost'", "c.toml:2: tenants.a.listen: localhost needs a port"},
      {"[tenants.a]\npassword = ''", "c.toml:2: tenants.a.password: is empty"},
      {"[tenants.a]\npassword = 1.10", "c.toml:2: tenants.a.password: is text, so it needs quotes"},
      {"[tenants.a]\npassword = 'x '", "c.toml:2: tenants.a.password: starts or ends with white"},
      {"[tenants.a]\npassword = 'x'\npassword_file = 'two'", "password is set too"},
      {"[tenants.a]\npassword_file = 'empty'", "/empty: is empty"},
      {"[tenants.a]\npassword_file = 'two'", "/two: has several lines"},
      {"[tenants.a]\npassword_file = 'none'", "/none: No such file"},
      {"[tenants.a]\npassword_file = '/dev/zero'", "is larger than the limit of 4MiB"},
      {"[tenants.a]\npassword_hash = 'x'", "c.toml:2: tenants.a.password_hash: is not an Argon2"},
      {"auth_file = 'two'", "/two:1: each line must be USER:PASSWORD"},
      {"[snapshot]\nwrite_budget = 4", "c.toml:2: snapshot.write_budget: it is a size for each"},
      {"[snapshot]\nrestore_wait = 'never'", "c.toml:2: snapshot.restore_wait: say `0s`"},
      {"[snapshot]\nstore = 's3'", "c.toml:2: snapshot.store: \"s3\" is not one of rocksdb, file"},
  };
  for (const auto& [text, message] : cases) EXPECT_TRUE(Refused(FromFile(text), message));
}

TEST_F(ConfigFile, AStoreReadsItsOwnOptions) {
  const snapshot::StoreRegistry stores = snapshot::BuiltInStores().With(
      {.name = "s3",
       .options = {{.key = "bucket", .required = true},
                   {.key = "s3.key_file", .is_path = true},
                   {.key = "part", .check = [](const auto& v) { return ParseSize(v).status(); }}},
       .check =
           [](const snapshot::StoreOptions& options) {
             return options.at("bucket") == "taken" ? absl::AlreadyExistsError("not yours")
                                                    : absl::OkStatus();
           },
       .open = [](const auto&) { return absl::InternalError("a check must not open it"); }});
  const auto write = [&](const std::string& keys) {
    Write("c.toml", "[snapshot]\npath = 'p'\n" + keys);
  };
  const auto start = [&](const std::string& keys) {
    write(keys);
    return PlanStart(ParseCommandLine({"--config=" + Path("c.toml")}, "/cwd").value(), stores);
  };
  const Plan plan = start("store = 'S3'\nBucket = ' b '\npart = 4096\ns3.key-file = 'k'").value();
  EXPECT_EQ(plan.config.snapshot->store_name, "s3");
  EXPECT_EQ(
      plan.config.snapshot->store_options,
      (snapshot::StoreOptions{{"bucket", "b"}, {"part", "4096"}, {"s3.key_file", Path("k")}}));
  write("store = 'S3'\nbucket = 'c'\npart = 4096\ns3.key_file = 'k'");
  const Plan reloaded = PlanReload(plan).value();
  EXPECT_EQ(reloaded.needs_restart, Words{"snapshot.bucket"});
  EXPECT_EQ(reloaded.config.snapshot, plan.config.snapshot);

  const std::pair<const char*, const char*> cases[] = {
      {"store = 's4'\nbucket = 'b'",
       "c.toml:3: snapshot.store: \"s4\" is not one of rocksdb, file, s3"},
      {"store = 's3'", "c.toml:3: snapshot.store: the \"s3\" store needs the option bucket"},
      {"store = 's3'\nbucket = 'taken'", "c.toml:3: snapshot.store: not yours"},
      {"store = 's3'\nbucket = ''", "c.toml:4: snapshot.bucket: is empty"},
      {"store = 's3'\nbucket = 'b'\npart = 'big'", "c.toml:5: snapshot.part: \"big\" is not"},
      {"store = 's3'\nbucket = 'b'\npar = 1", "unknown key; did you mean snapshot.part?"},
      {"store = 'file'\nbucket = 'b'", "c.toml:4: snapshot.bucket: needs store = \"s3\""},
      {"bucket = 'b'", "c.toml:3: snapshot.bucket: needs store = \"s3\""},
  };
  for (const auto& [keys, message] : cases) EXPECT_TRUE(Refused(start(keys), message));
}

TEST_F(ConfigFile, NeverShowsAPassword) {
  for (const char* line : {"password = hunter2", "password = 'hunter2", "password = 'hunter2 '"}) {
    const absl::StatusOr<Plan> plan = FromFile(std::string("[tenants.a]\n") + line);
    EXPECT_TRUE(Refused(plan, "c.toml:2: "));
    EXPECT_FALSE(Refused(plan, "hunter2"));
  }
  const Plan plan = FromFile("[tenants.a]\npassword = 'hunter2'").value();
  EXPECT_EQ(plan.config.tenants.at("a").given.at("password"), "(hidden)");
}

TEST_F(ConfigFile, HasLimitsAboveRealUse) {
  std::string dotted = "a";
  for (int i = 0; i < 100'000; ++i) dotted += ".a";
  EXPECT_TRUE(Refused(FromFile("\n" + dotted + " = 1"), "c.toml:2: nested deeper than the limit"));
  EXPECT_TRUE(Refused(FromFile("a = " + std::string(100'000, '[')), "nested deeper"));
  EXPECT_TRUE(FromFile("# [[[[[[[[[[..........\nuser = \"[[[[[[[[[\\\"..........\"").ok());
  EXPECT_TRUE(Refused(FromFile(std::string(kMaxFileSize + 1, '#')), "larger than the limit"));

  std::string many = "[tenants]\ndefault = {}\n";
  for (size_t i = 1; i < kMaxTenants; ++i) many += "t" + std::to_string(i) + " = {}\n";
  EXPECT_EQ(FromFile(many).value().config.tenants.size(), kMaxTenants);
  EXPECT_TRUE(Refused(FromFile(many + "z = {}"), "more than the limit of 10000 tenants"));
}

TEST_F(ConfigFile, HasADefaultTenantOnlyForTheSharedListener) {
  const Config alone = FromFile("[tenants.a]\nlisten = 5000\n[tenants.b]").value().config;
  EXPECT_EQ(Addresses(alone), Words{"127.0.0.1:5000"});
  EXPECT_FALSE(alone.tenants.contains("default"));
  EXPECT_NE(alone.warnings.at(0).find("tenants.b: no client can reach it"), std::string::npos);

  const Config shared = FromFile("[tenants.a]\nprefix = 'a:'").value().config;
  EXPECT_EQ(Addresses(shared), Words{"127.0.0.1:11211"});
  EXPECT_TRUE(shared.tenants.contains("default"));
}

TEST_F(ConfigFile, LaysTenantsDirOverTheMainFile) {
  Write("d/a.toml", "limit = []\nweight = 3\npassword_file = 'secret'");
  Write("d/b.toml", "[tenants.b]\nprefix = 'b:'");
  Write("d/b.toml~", "not TOML");
  Write("secret", "new");
  const std::string main =
      "tenants_dir = 'd'\n[tenants.a]\nreserve = '1m'\nlimit = '2m'\npassword = 'old'";
  const Config config = FromFile(main).value().config;
  EXPECT_EQ(config.tenants.at("a").options.quota, (tenants::Quota{kMiB, {}, 3}));
  EXPECT_EQ(config.tenants.at("a").account.password, "new");
  EXPECT_EQ(config.tenants.at("b").account.prefix, "b:");

  Write("d/b.toml", "[tenants.other]");
  EXPECT_TRUE(Refused(FromFile(main), "b.toml: a file in tenants_dir holds only the tenant"));
}

TEST_F(ConfigFile, TellsNoWaitFromNoLimit) {
  const auto read = [&](const std::string& keys) {
    return FromFile("[snapshot]\npath = 'p'\n" + keys).value().config.snapshot.value();
  };
  EXPECT_EQ(read("restore_wait = '0s'").restore_wait, std::chrono::milliseconds(0));
  EXPECT_FALSE(read("restore_wait = 'off'").restore_wait);
  EXPECT_EQ(read("write_budget = '8MiB'").write_budget, 8 * kMiB);
  EXPECT_EQ(read("write_budget = 'off'").write_budget, 0);
  EXPECT_FALSE(read("").write_budget);
}

}  // namespace
}  // namespace slabcached::config
