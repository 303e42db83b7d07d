#include "server/config/keys.h"

#include <unistd.h>

#include <algorithm>
#include <bit>
#include <charconv>
#include <climits>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "server/config/address.h"
#include "server/config/flash_keys.h"
#include "server/config/reader.h"
#include "server/config/tenant_name.h"
#include "server/config/text_file.h"
#include "server/config/warm_keys.h"
#include "server/protocol/access/password.h"

namespace slabcached::config {
namespace {

constexpr uint64_t kMaxMemory = 128 * kGiB;
constexpr uint64_t kSmallestPage = 16 * kKiB;
constexpr uint64_t kMaxConnections = 100'000'000;

bool IsOneWord(std::string_view text) {
  return std::none_of(text.begin(), text.end(), absl::ascii_isspace);
}

absl::StatusOr<uint32_t> ParseMode(std::string_view text) {
  std::string_view digits = Trim(text);
  if (digits.starts_with("0o")) digits.remove_prefix(2);
  uint32_t mode = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), mode, 8);
  if (error == std::errc() && end == digits.end() && mode <= 0777) return mode;
  return absl::InvalidArgumentError("must be permissions in octal, such as 770");
}

absl::StatusOr<std::vector<protocol::User>> ReadUsers(const std::string& path) {
  const absl::StatusOr<std::string> text = ReadTextFile(path);
  if (!text.ok()) return text.status();
  std::vector<protocol::User> users;
  int number = 0;
  for (const absl::string_view piece : absl::StrSplit(*text, '\n')) {
    ++number;
    const std::string_view line = Trim({piece.data(), piece.size()});
    if (line.empty()) continue;
    const size_t colon = line.find(':');
    if (colon == std::string_view::npos || colon == 0 || colon + 1 == line.size()) {
      return absl::InvalidArgumentError(
          absl::StrFormat("%s:%d: each line must be USER:PASSWORD", path, number));
    }
    users.push_back(
        {std::string(Trim(line.substr(0, colon))), std::string(Trim(line.substr(colon + 1)))});
  }
  return users;
}

// SASL adds this host's name to a login that has no realm, so its password files hold USER@HOST.
void AddNamesWithoutRealm(std::vector<protocol::User>& users) {
  char host[HOST_NAME_MAX + 1] = {};
  gethostname(host, sizeof host - 1);
  for (size_t i = 0, count = users.size(); i < count; ++i) {
    const size_t at = users[i].name.rfind('@');
    if (at == std::string::npos || at == 0 || Fold(users[i].name.substr(at + 1)) != Fold(host))
      continue;
    users[i].tenant = users[i].name.substr(0, at);
    users.push_back({users[i].tenant, users[i].password});
  }
}

void ReadTuning(Reader& keys, cache::Tuning& tuning) {
  keys.Bool("segmented_lru", tuning.segmented);
  const bool hot = keys.Integer("hot_lru_percent", tuning.hot_percent, 1, 79);
  if (keys.Integer("warm_lru_percent", tuning.warm_percent, 1, 99) && hot &&
      tuning.hot_percent + tuning.warm_percent > protocol::kMaxSegmentsPercent) {
    keys.Fail("warm_lru_percent", absl::StrFormat("HOT and WARM together cannot be over %d%%",
                                                  protocol::kMaxSegmentsPercent));
  }
  if (std::chrono::seconds ttl{}; keys.Seconds("temporary_ttl", ttl)) {
    tuning.temporary_ttl = static_cast<uint32_t>(ttl.count());
  }
  keys.Bool("crawler", tuning.crawler);
  keys.Bool("automove", tuning.automove);
  keys.Bool("learn_classes", tuning.learn_classes);
  keys.Choice("compression", tuning.compression, {"off", "auto"});
}

// At the top of the file these are every tenant's defaults.
void ReadCache(Reader& keys, uint64_t memory, cache::CacheOptions& cache) {
  keys.Number("growth_factor", cache.growth_factor, 1, 1000);
  keys.Size("min_item_size", cache.min_payload, 1, 256 * kKiB);
  if (keys.Size("max_item_size", cache.max_value_size, kKiB, kGiB) &&
      cache.max_value_size > memory / 2) {
    keys.Fail("max_item_size", "cannot be more than half of the memory, " + FormatSize(memory));
  }
  if (keys.Size("largest_chunk", cache.largest_chunk, kKiB, 512 * kKiB) &&
      cache.largest_chunk > cache.max_value_size) {
    keys.Fail("largest_chunk", "cannot be more than max_item_size (-I)");
  }
  keys.Integer("hash_power", cache.hash_power, 12, 32);
  ReadTuning(keys, cache.tuning);
}

void ReadPool(Reader& keys, Config& config) {
  tenants::RegistryOptions& pool = config.pool;
  const bool memory = keys.Size("memory", pool.memory, kMiB, kMaxMemory);
  if (keys.Size("page_size", pool.page_size, kSmallestPage, 16 * kMiB)) {
    if (!std::has_single_bit(pool.page_size)) keys.Fail("page_size", "must be a power of two");
    if (pool.page_size > pool.memory) keys.Fail("page_size", "is more than the memory");
  }
  keys.Bool("evict", pool.evict);
  ReadCache(keys, pool.memory, config.cache);
  if (memory && config.cache.max_value_size > pool.memory / 2) {
    keys.Fail("memory", "must be at least twice max_item_size (-I), which is " +
                            FormatSize(config.cache.max_value_size));
  }
}

void ReadListeners(Reader& keys, const std::string& tenant, bool tls_by_default, Config& config) {
  const Setting* setting = keys.Find("listen");
  if (setting == nullptr) return;
  for (const std::string& text : setting->values) {
    Listener listener;
    const uint16_t port = tenant.empty() ? kDefaultPort : 0;
    if (!keys.Take("listen", ParseListener(text, port, setting->folder, tls_by_default),
                   listener)) {
      return;
    }
    if (listener.address.lacks_port()) {
      keys.Fail("listen", listener.address.host + " needs a port, as in 127.0.0.1:11301");
    }
    listener.tenant = tenant;
    listener.origin = setting->origin;
    config.listeners.push_back(std::move(listener));
  }
}

void ReadNetwork(Reader& keys, uint64_t memory, net::Options& network) {
  keys.Choice("io", network.backend, {"auto", "epoll", "uring"});
  keys.Integer("threads", network.workers, 1, 1024);
  keys.Integer("max_connections", network.max_connections, 1, kMaxConnections);
  keys.Integer("backlog", network.backlog, 0, kMaxConnections);
  keys.Parse("unix_mask", network.unix_mode, ParseMode);
  keys.Parse("idle_timeout", network.idle_timeout, ParseDuration);
  if (keys.Size("buffer_budget", network.buffers.total, kMiB, kMaxMemory)) {
    network.buffers.per_tenant = network.buffers.total / 2;
  }
  keys.Size("tenant_buffer_budget", network.buffers.per_tenant, 64 * kKiB, network.buffers.total);
  // Containers are commonly capped at 1.2 times the memory, which leaves a small server little.
  network.buffers.intake = memory / 64;
}

void ReadTls(Reader& keys, net::TlsOptions& tls) {
  keys.Path("tls.chain_cert", tls.chain_cert);
  keys.Path("tls.key", tls.key);
  keys.Choice("tls.key_format", tls.key_format, {"pem", "der"});
  keys.Path("tls.ca_cert", tls.ca_cert);
  keys.Choice("tls.verify", tls.verify, {"none", "request", "require", "once"});
  keys.Text("tls.ciphers", tls.ciphers);
  keys.Choice("tls.min_version", tls.min_version, {"1.0", "1.1", "1.2", "1.3"});
  keys.Bool("tls.session_cache", tls.session_cache);
  keys.Bool("tls.kernel_tls", tls.kernel_tls);
}

bool TlsByDefault(Reader& keys) {
  bool enabled = false;
  keys.Bool("tls.enabled", enabled);
  return enabled;
}

void ReadService(Reader& keys, protocol::ServiceSettings& service) {
  keys.Choice("protocol", service.protocols, {"auto", "ascii", "binary"});
  keys.Bool("cas", service.cas_enabled);
  keys.Bool("flush_all", service.flush_enabled);
  keys.Bool("dumping", service.dump_enabled);
  keys.Bool("watch", service.watch_enabled);
  keys.Bool("shutdown", service.shutdown_enabled);
  if (std::string delimiter; keys.Text("detail_delimiter", delimiter)) {
    service.detail_enabled = true;
    service.prefix_delimiter = delimiter.front();
  }
  if (uint64_t size = 0; keys.Size("watcher_buffer", size, kKiB, kGiB)) {
    service.watcher_buffer_bytes = static_cast<uint32_t>(size);
  }
  keys.Integer("requests_per_turn", service.requests_per_turn, 1, INT32_MAX);
  keys.Integer("verbosity", service.verbosity, 0, 3);
}

void ReadLogins(Reader& keys, Config& config) {
  protocol::ServiceSettings& service = config.service;
  if (keys.Bool("sasl", service.sasl) && service.sasl &&
      service.protocols == protocol::Protocols::kAscii) {
    keys.Fail("sasl", "SASL needs the binary protocol, which `protocol` (-B) turns off");
  }
  service.ascii_auth = keys.Find("auth_file") != nullptr;
  if (service.ascii_auth && service.protocols == protocol::Protocols::kBinary) {
    keys.Fail("auth_file", "it needs the ASCII protocol, which `protocol` (-B) turns off");
  }
  if (keys.Find("sasl_password_file") != nullptr && !service.sasl) {
    keys.Fail("sasl_password_file", "needs sasl = true (-S)");
  }
  if (keys.Bool("cyrus_sasl", config.cyrus_sasl) && config.cyrus_sasl && !service.sasl) {
    keys.Fail("cyrus_sasl", "needs sasl = true (-S)");
  }
  for (const std::string_view key : {"auth_file", "sasl_password_file"}) {
    std::vector<protocol::User> users;
    if (std::string path; keys.Path(key, path)) keys.Take(key, ReadUsers(path), users);
    if (key == "sasl_password_file") AddNamesWithoutRealm(users);
    config.users.insert(config.users.end(), users.begin(), users.end());
  }
}

void ReadAdmin(Reader& keys, AdminConfig& admin) {
  const auto parse = [](std::string_view text) { return ParseAddress(text, 0, "/"); };
  if (Address address; keys.Parse("admin.listen", address, parse)) {
    if (address.port == 0) keys.Fail("admin.listen", "must be HOST:PORT, as in 127.0.0.1:11280");
    admin.listener = {.address = address, .origin = keys.Find("admin.listen")->origin};
  }
  if (keys.Text("admin.public_name", admin.public_name) &&
      admin.public_name.find_first_of("/, ") != std::string::npos) {
    keys.Fail("admin.public_name", "must be one host name, as in cache.example.com");
  }
  if (keys.Secret("admin.token", "admin.token_file", admin.token) &&
      !std::all_of(admin.token.begin(), admin.token.end(), absl::ascii_isgraph)) {
    keys.Fail(keys.Find("admin.token") != nullptr ? "admin.token" : "admin.token_file",
              "the token travels in an HTTP header, so it must be printable ASCII without spaces");
  }
}

void ReadStoreOption(Reader& keys, const snapshot::StoreOption& option,
                     snapshot::StoreOptions& options) {
  const std::string_view key = keys.Keep("snapshot." + option.key);
  // Unlike Reader::Text, this also takes a number or a boolean.
  const auto as_text = [](std::string_view text) -> absl::StatusOr<std::string> {
    if (Trim(text).empty()) return absl::InvalidArgumentError("is empty");
    return std::string(Trim(text));
  };
  std::string value;
  if (!(option.is_path ? keys.Path(key, value) : keys.Parse(key, value, as_text))) return;
  const absl::Status status = option.check ? option.check(value) : absl::OkStatus();
  if (!status.ok()) keys.Fail(key, std::string(status.message()));
  options[option.key] = std::move(value);
}

// Null unless a store is named.
const snapshot::StoreType* ReadStore(Reader& keys, const snapshot::StoreRegistry& stores,
                                     snapshot::Settings& settings) {
  const snapshot::StoreType* type = nullptr;
  const auto find = [&](std::string_view name) { return stores.Find(Fold(name)); };
  if (keys.Parse("snapshot.store", type, find)) {
    settings.store = snapshot::ParseStoreKind(type->name);
    if (!settings.store) settings.store_name = type->name;
    for (const auto& option : type->options) ReadStoreOption(keys, option, settings.store_options);
  }
  for (const snapshot::StoreType& other : stores.types()) {
    for (const snapshot::StoreOption& option : other.options) {
      const std::string_view key = keys.Keep("snapshot." + option.key);
      if (settings.store_options.contains(option.key) || keys.Find(key) == nullptr) continue;
      keys.Fail(key, absl::StrFormat("needs store = \"%s\"", other.name));
    }
  }
  return type;
}

// Unlike in other durations, 0 is not `off`.
absl::StatusOr<std::optional<std::chrono::milliseconds>> ParseWait(std::string_view text) {
  if (Fold(text) == "off") return std::nullopt;
  if (Fold(text) == "never") {
    return absl::InvalidArgumentError("say `0s` not to wait, or `off` to wait for all the items");
  }
  const absl::StatusOr<std::chrono::milliseconds> wait = ParseDuration(text);
  if (!wait.ok()) return wait.status();
  return *wait;
}

void ReadSnapshot(Reader& keys, const snapshot::StoreRegistry& stores, Config& config) {
  snapshot::Settings settings;
  const snapshot::StoreType* store = ReadStore(keys, stores, settings);
  keys.Parse("snapshot.interval", settings.interval, ParseDuration);
  keys.Parse("snapshot.max_age", settings.max_age, ParseDuration);
  keys.Parse("snapshot.write_budget", settings.write_budget, ParseWriteBudget);
  keys.Parse("snapshot.restore_wait", settings.restore_wait, ParseWait);
  keys.Choice("snapshot.after_crash", settings.after_crash, {"restore", "discard"});
  if (keys.Path("snapshot.path", settings.path)) {
    const absl::Status status =
        store != nullptr ? store->Check(settings.store_options) : absl::OkStatus();
    if (!status.ok()) keys.Fail("snapshot.store", std::string(status.message()));
    config.snapshot = settings;
  } else if (settings != snapshot::Settings()) {
    config.warnings.emplace_back("snapshots are off: there is no snapshot.path or --snapshot-dir");
  }
}

void ReadProcess(Reader& keys, ProcessConfig& process) {
  keys.Bool("daemon", process.daemon);
  keys.Path("pid_file", process.pid_file);
  keys.Path("port_file", process.port_file);
  keys.Text("user", process.user);
  keys.Bool("lock_memory", process.lock_memory);
  keys.Bool("core_dumps", process.core_dumps);
  keys.Bool("large_pages", process.large_pages);
}

void ReadQuota(Reader& keys, tenants::Quota& quota) {
  keys.SizeOrNone("reserve", quota.reserve, kSmallestPage, kMaxMemory);
  if (uint64_t limit = 0; keys.SizeOrNone("limit", limit, kSmallestPage, 1024 * kGiB) && limit) {
    quota.limit = limit;
    if (limit < quota.reserve) {
      keys.Fail("limit", "is less than the tenant's reserve, " + FormatSize(quota.reserve));
    }
  }
  keys.Number("weight", quota.weight, 0, 1e6);
}

void ReadAccount(Reader& keys, protocol::AccountSettings& account) {
  if (keys.Text("prefix", account.prefix) &&
      (!IsOneWord(account.prefix) || account.prefix.size() >= cache::kMaxKeySize)) {
    keys.Fail("prefix", "must be the start of a key: under 250 bytes, and without spaces");
  }
  const bool password = keys.Secret("password", "password_file", account.password);
  if (keys.Text("password_hash", account.password_hash)) {
    if (password) keys.Fail("password_hash", "password or password_file is set too; keep one");
    if (!protocol::IsPasswordHash(account.password_hash)) {
      keys.Fail("password_hash", "is not an Argon2 hash; `slabctl hash-password` makes one");
    }
  }
  keys.Integer("max_connections", account.max_connections, 0, kMaxConnections);
  keys.Integer("max_requests_per_second", account.max_requests_per_second, 0, 1'000'000'000);
}

}  // namespace

absl::Status ReadServerKeys(const Settings& settings, const snapshot::StoreRegistry& stores,
                            Config& config) {
  Reader keys(settings);
  ReadPool(keys, config);
  keys.Path("tenants_dir", config.tenants_dir);
  ReadListeners(keys, "", TlsByDefault(keys), config);
  ReadNetwork(keys, config.pool.memory, config.network);
  ReadTls(keys, config.tls.emplace());
  ReadService(keys, config.service);
  ReadLogins(keys, config);
  ReadAdmin(keys, config.admin);
  ReadSnapshot(keys, stores, config);
  ReadFlash(keys, config);
  ReadProcess(keys, config.process);
  config.warm_from = ReadWarmKeys(keys);
  return keys.Finish();
}

absl::Status ReadTenantKeys(const std::string& name, const TenantTable& table,
                            const Settings& server, Config& config) {
  if (const absl::Status status = CheckTenantName(name); !status.ok()) {
    return absl::InvalidArgumentError(table.origin + ": " + std::string(status.message()));
  }
  Reader keys(table.settings);
  if (bool enabled = true; keys.Bool("enabled", enabled) && !enabled) return absl::OkStatus();

  TenantConfig& tenant = config.tenants[name];
  tenant.options = {.name = name, .cache = config.cache};
  tenant.account.tenant = name;
  Reader server_keys(server);
  ReadListeners(keys, name, TlsByDefault(server_keys), config);
  ReadQuota(keys, tenant.options.quota);
  ReadFlashQuota(keys, tenant.flash);
  ReadAccount(keys, tenant.account);
  ReadCache(keys, config.pool.memory, tenant.options.cache);
  keys.Bool("persist", tenant.persist);
  tenant.warm_from = ReadWarmKeys(keys);
  if (!tenant.warm_from && config.warm_from &&
      (name == protocol::kDefaultTenant || !config.warm_from->token.empty())) {
    tenant.warm_from = config.warm_from;
  }
  for (const auto& [key, setting] : table.settings) {
    if (setting.values.empty()) continue;
    const bool secret = key.ends_with("password") || key == "password_hash" || key == "warm_token";
    tenant.given[key] = secret ? "(hidden)" : absl::StrJoin(setting.values, ",");
  }
  return keys.Finish();
}

bool IsLiveKey(std::string_view key) {
  constexpr std::string_view kLive[] = {
      "memory",           "listen",           "tenants_dir",       "verbosity",
      "segmented_lru",    "hot_lru_percent",  "warm_lru_percent",  "temporary_ttl",
      "crawler",          "automove",         "learn_classes",     "admin.token",
      "admin.token_file", "snapshot.max_age", "snapshot.interval", "snapshot.write_budget",
      "compression"};
  return key.starts_with("tls.") || key.starts_with("warm_") || key == "flash.write_budget" ||
         std::count(std::begin(kLive), std::end(kLive), key) != 0;
}

std::vector<std::string> FixedKeysThatDiffer(const cache::CacheOptions& a,
                                             const cache::CacheOptions& b) {
  std::vector<std::string> keys;
  if (a.growth_factor != b.growth_factor) keys.emplace_back("growth_factor");
  if (a.min_payload != b.min_payload) keys.emplace_back("min_item_size");
  if (a.max_value_size != b.max_value_size) keys.emplace_back("max_item_size");
  if (a.largest_chunk != b.largest_chunk) keys.emplace_back("largest_chunk");
  if (a.hash_power != b.hash_power) keys.emplace_back("hash_power");
  return keys;
}

}  // namespace slabcached::config
