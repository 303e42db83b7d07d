#include "server/protocol/reports/settings_report.h"

#include <algorithm>
#include <map>
#include <string>
#include <utility>

#include "absl/strings/str_format.h"

namespace slabcached::protocol {
namespace {

using Settings = std::map<std::string, std::string>;

// memcached's values for what AccessSettings::reported may leave out.
constexpr std::pair<const char*, const char*> kDefaults[] = {
    {"tcpport", "11211"},
    {"udpport", "0"},
    {"inter", "NULL"},
    {"oldest", "0"},
    {"domain_socket", "NULL"},
    {"umask", "700"},
    {"tcp_backlog", "1024"},
    {"maxconns_fast", "yes"},
    {"slab_reassign", "yes"},
    {"slab_automove_ratio", "0.80"},
    {"slab_automove_window", "30"},
    {"lru_crawler_sleep", "100"},
    {"lru_crawler_tocrawl", "0"},
    {"tail_repair_time", "0"},
    {"hash_algorithm", "xxh3"},
    {"lru_maintainer_thread", "yes"},
    {"hot_max_factor", "0.20"},
    {"warm_max_factor", "2.00"},
    {"idle_timeout", "0"},
    {"worker_logbuf_size", "65536"},
    {"read_buf_mem_limit", "0"},
    {"inline_ascii_response", "no"},
    {"ssl_enabled", "no"},
    {"ssl_chain_cert", "(null)"},
    {"ssl_key", "(null)"},
    {"ssl_verify_mode", "0"},
    {"ssl_keyformat", "1"},
    {"ssl_ciphers", "NULL"},
    {"ssl_ca_cert", "NULL"},
    {"ssl_wbuf_size", "16384"},
    {"ssl_session_cache", "no"},
    {"ssl_kernel_tls", "no"},
    {"ssl_min_version", "tlsv1.2"},
    {"ext_item_size", "512"},
    {"ext_item_age", "4294967295"},
    {"ext_low_ttl", "0"},
    {"ext_recache_rate", "2000"},
    {"ext_wbuf_size", "4194304"},
    {"ext_compact_under", "0"},
    {"ext_drop_under", "0"},
    {"ext_max_sleep", "1000000"},
    {"ext_max_frag", "0.80"},
    {"ext_drop_unread", "no"},
    {"slab_automove_freeratio", "0.010"},
    {"num_napi_ids", "0"},
    {"memory_file", "(null)"},
    {"client_flags_size", "4"},
};

std::string_view ProtocolName(Protocols protocols) {
  if (protocols == Protocols::kAuto) return "auto-negotiate";
  return protocols == Protocols::kAscii ? "ascii" : "binary";
}

void AddService(const ServiceSettings& service, Settings& settings) {
  settings.emplace("verbosity", Concat(service.verbosity));  // Unless a reload reports another.
  settings["num_threads"] = settings["num_threads_per_udp"] = Concat(service.workers);
  settings["reqs_per_event"] =
      Concat(service.requests_per_turn != 0 ? service.requests_per_turn : kRequestsPerTurn);
  settings["binding_protocol"] = ProtocolName(service.protocols);
  settings["auth_enabled_sasl"] = YesNo(service.sasl);
  settings["auth_enabled_ascii"] = YesNo(service.ascii_auth);
  settings["cas_enabled"] = YesNo(service.cas_enabled);
  settings["flush_enabled"] = YesNo(service.flush_enabled);
  settings["dump_enabled"] = YesNo(service.dump_enabled);
  settings["shutdown_command"] = YesNo(service.shutdown_enabled);
  settings["stat_key_prefix"] = Concat(service.prefix_delimiter);
  settings["watcher_logbuf_size"] = Concat(service.watcher_buffer_bytes);
}

void AddCache(const cache::Cache& cache, Settings& settings) {
  const cache::CacheOptions& options = cache.options();
  const cache::Tuning tuning = cache.tuning();
  size_t largest_chunk = 0;
  for (const cache::Cache::ClassShape& shape : cache.class_table()) {
    largest_chunk = std::max(largest_chunk, shape.chunk_size);
  }
  settings["growth_factor"] = absl::StrFormat("%.2f", options.growth_factor);
  settings["chunk_size"] = Concat(options.min_payload);
  settings["item_size_max"] = Concat(options.max_value_size);
  settings["hashpower_init"] = Concat(options.hash_power);
  settings["slab_chunk_max"] = Concat(largest_chunk);
  settings["slab_automove"] = Concat(int{tuning.automove});
  settings["lru_crawler"] = YesNo(tuning.crawler);
  settings["lru_segmented"] = YesNo(tuning.segmented);
  settings["hot_lru_pct"] = Concat(tuning.hot_percent);
  settings["warm_lru_pct"] = Concat(tuning.warm_percent);
  settings["temp_lru"] = YesNo(tuning.temporary_ttl != 0);
  settings["temporary_ttl"] = Concat(tuning.temporary_ttl);
  settings["learn_classes"] = YesNo(tuning.learn_classes);
  settings["compression"] = tuning.compression ? "auto" : "off";
}

void AddTenant(const Client& client, Settings& settings) {
  Account& account = client.account();
  const tenants::Registry& registry = client.context().registry();
  settings["maxbytes"] = Concat(account.tenant().max_bytes());
  settings["maxconns"] = Concat(MaxConnections(client));
  settings["evictions"] = registry.evicts() ? "on" : "off";
  settings["slab_page_size"] = Concat(registry.pool_stats().page_size);
  settings["detail_enabled"] = YesNo(account.monitor().detail_enabled());
  settings["track_sizes"] = YesNo(account.sizes_enabled());
  settings["max_requests_per_second"] = Concat(client.home().max_requests_per_second);
  for (const auto& [name, value] : account.notes()) settings[name] = value;
}

// A tenant's listener shows its own address, not the shared listener's.
void AddListener(std::string_view address, Settings& settings) {
  const bool is_unix = address.starts_with("unix:");
  const bool is_udp = address.starts_with("udp");
  address.remove_prefix(address.find(':') + 1);
  const size_t colon = address.rfind(':');
  settings["domain_socket"] = is_unix ? address : "NULL";
  settings["inter"] = is_unix ? "NULL" : address.substr(0, colon);
  settings["tcpport"] = is_unix || is_udp ? "0" : address.substr(colon + 1);
  settings["udpport"] = is_udp ? address.substr(colon + 1) : "0";
}

}  // namespace

StatList SettingsStats(const Client& client) {
  Settings settings = client.context().gate().directory()->reported();
  settings.insert(std::begin(kDefaults), std::end(kDefaults));
  AddService(client.settings(), settings);
  AddCache(*client.home().cache, settings);
  AddTenant(client, settings);
  if (!client.info().tenant.empty()) AddListener(client.info().listen_address, settings);
  StatList stats;
  for (const auto& [name, value] : settings) stats.Add(name, value);
  return stats;
}

uint32_t MaxConnections(const Client& client) {
  const uint32_t own = client.home().max_connections;
  const uint32_t server = client.settings().max_connections;
  return own == 0 ? server : std::min(own, server);
}

}  // namespace slabcached::protocol
