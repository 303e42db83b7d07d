#include "server/config/build.h"

#include <algorithm>
#include <set>

#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "server/config/address.h"
#include "server/config/flash_keys.h"
#include "server/config/keys.h"
#include "server/config/units.h"
#include "server/version.h"

namespace slabcached::config {
namespace {

absl::Status Error(const std::string& origin, const std::string& cause) {
  return absl::InvalidArgumentError(origin + ": " + cause);
}

bool HasSharedListener(const Config& config) {
  return !config.listeners.empty() && config.listeners.front().tenant.empty();
}

absl::Status ReadTenants(TenantTables& tables, const Settings& server, Config& config) {
  const std::string fallback(protocol::kDefaultTenant);
  if (HasSharedListener(config))
    tables.try_emplace(fallback, TenantTable{"the shared listener", {}});
  if (tables.size() > kMaxTenants) {
    return Error(tables.rbegin()->second.origin,
                 absl::StrFormat("more than the limit of %d tenants", kMaxTenants));
  }
  std::map<std::string, std::string> by_folded_name;
  for (const auto& [name, table] : tables) {
    if (absl::Status status = ReadTenantKeys(name, table, server, config); !status.ok()) {
      return status;
    }
    const auto [first, added] = by_folded_name.emplace(Fold(name), name);
    if (!added) {
      return Error(
          tables.at(first->second).origin,
          absl::StrFormat("the names %s and %s differ only in letter case", first->second, name));
    }
  }
  if (HasSharedListener(config) && !config.tenants.contains(fallback)) {
    return tables.at(fallback).settings.at("enabled").Error(
        "the tenant default serves the shared listener, so it stays as long as that does");
  }
  return absl::OkStatus();
}

absl::Status CheckPrefixes(const TenantTables& tables, const Config& config) {
  std::map<std::string_view, std::string_view> owners;
  for (const auto& [name, tenant] : config.tenants) {
    const std::string& prefix = tenant.account.prefix;
    if (prefix.empty()) continue;
    if (const auto [first, added] = owners.emplace(prefix, name); !added) {
      return tables.at(name).settings.at("prefix").Error(absl::StrFormat(
          "the prefix \"%s\" is used twice, by %s and %s", prefix, first->second, name));
    }
  }
  return absl::OkStatus();
}

absl::Status CheckReserves(const TenantTables& tables, const Config& config) {
  uint64_t total = 0;
  const Setting* last_straw = nullptr;
  for (const auto& [name, tenant] : config.tenants) {
    total += tenant.options.quota.reserve;
    if (total > config.pool.memory && last_straw == nullptr) {
      last_straw = &tables.at(name).settings.at("reserve");
    }
  }
  if (last_straw == nullptr) return absl::OkStatus();
  return last_straw->Error(
      absl::StrFormat("the reserves add up to %s, which is more than the memory, %s",
                      FormatSize(total), FormatSize(config.pool.memory)));
}

absl::Status CheckListeners(Config& config) {
  std::vector<Listener> all = config.listeners;
  if (config.admin.listener) all.push_back(*config.admin.listener);
  std::map<std::string, std::string_view> origins;
  for (const Listener& listener : all) {
    const std::string name = (listener.traits.udp ? "udp:" : "") + listener.address.ToString();
    const auto [first, added] = origins.emplace(name, listener.origin);
    if (!added && !listener.address.any_port) {
      return Error(listener.origin,
                   absl::StrFormat("%s is used twice, also by %s", first->first, first->second));
    }
    if (listener.tls && config.tls->chain_cert.empty()) {
      return Error(listener.origin, "TLS needs a certificate: tls.chain_cert or -o ssl_chain_cert");
    }
    if (listener.traits.client_certificate == net::ListenerTraits::ClientCertificate::kRequired &&
        config.tls->ca_cert.empty()) {
      return Error(listener.origin,
                   "mtls: needs tls.ca_cert or -o ssl_ca_cert, to check clients against");
    }
  }
  if (std::none_of(all.begin(), all.end(), [](const Listener& listener) { return listener.tls; })) {
    if (!config.tls->chain_cert.empty()) {
      config.warnings.emplace_back(
          "no listener uses the TLS certificate: write tls:HOST:PORT, or set tls.enabled (-Z)");
    }
    config.tls.reset();
  }
  return absl::OkStatus();
}

bool DemandsLogin(const Config& config) { return config.service.sasl || config.service.ascii_auth; }

// UDP has neither logins nor TLS.
absl::Status CheckUdp(Config& config) {
  for (const Listener& listener : config.listeners) {
    if (!listener.traits.udp) continue;
    if (listener.tenant.empty() && DemandsLogin(config)) {
      return Error(listener.origin,
                   "UDP has no login, so it cannot go with -S or -Y (-U 0 turns it off)");
    }
    const std::string where = listener.origin + ": " + FormatListener(listener);
    if (!listener.tenant.empty() && config.tenants.at(listener.tenant).account.has_password()) {
      config.warnings.push_back(where + " serves nothing, since its tenant has a password");
    } else if (config.tls) {
      config.warnings.push_back(where + " is open without TLS");
    }
  }
  return absl::OkStatus();
}

// -S and -Y guard only the shared listener, where they also turn prefixes off.
void WarnOfMissingPasswords(const TenantTables& tables, Config& config) {
  if (!DemandsLogin(config)) return;
  std::set<std::string_view> logins;
  for (const protocol::User& user : config.users) logins.insert(user.name);
  std::set<std::string_view> listening;
  for (const Listener& listener : config.listeners) listening.insert(listener.tenant);
  for (const auto& [name, tenant] : config.tenants) {
    if (tenant.account.has_password()) logins.insert(name);
    if (logins.contains(name) || name == protocol::kDefaultTenant) continue;
    const auto warn = [&config, &origin = tables.at(name).origin](const char* effect) {
      config.warnings.push_back(absl::StrFormat("%s: it has no password, so %s", origin, effect));
    };
    if (listening.contains(name)) warn("its own listener stays open despite -S or -Y");
    if (!tenant.account.prefix.empty()) warn("with -S or -Y its prefix leads nowhere");
  }
  if (logins.empty() && config.cyrus_sasl) {
    config.warnings.emplace_back(
        "there is no user in the settings, so only those of Cyrus SASL can log in");
  } else if (logins.empty()) {
    config.warnings.emplace_back(
        "a login is demanded, but there is no user: give a tenant a password, or list users in "
        "sasl_password_file or auth_file");
  }
}

void WarnOfUnreachableTenants(const TenantTables& tables, Config& config) {
  std::set<std::string_view> named;
  for (const Listener& listener : config.listeners) named.insert(listener.tenant);
  const bool shared = HasSharedListener(config);
  if (shared) {
    named.insert(protocol::kDefaultTenant);
    for (const protocol::User& user : config.users) named.insert(user.name);
  }
  for (const auto& [name, tenant] : config.tenants) {
    const bool routed = !tenant.account.prefix.empty() || tenant.account.has_password();
    if (named.contains(name) || (shared && routed)) continue;
    config.warnings.push_back(absl::StrFormat(
        "%s: no client can reach it: it needs a listener, or the shared listener and a prefix or "
        "a password",
        tables.at(name).origin));
  }
}

// What `stats settings` says of the network and the log.
void Report(Config& config) {
  std::map<std::string, std::string>& reported = config.reported;
  std::vector<std::string> hosts;
  for (const Listener& listener : config.listeners) {
    const Address& address = listener.address;
    if (!listener.tenant.empty()) break;
    if (address.is_unix()) {
      reported.emplace("domain_socket", address.path);
    } else {
      reported.emplace(listener.traits.udp ? "udpport" : "tcpport",
                       address.any_port ? "-1" : std::to_string(address.port));
      if (!address.host.empty() && !listener.traits.udp) hosts.push_back(address.host);
    }
  }
  reported.emplace("tcpport", "0");
  if (!hosts.empty()) reported["inter"] = absl::StrJoin(hosts, ",");
  reported["umask"] = absl::StrFormat("%o", config.network.unix_mode);
  reported["tcp_backlog"] = std::to_string(config.network.backlog);
  reported["idle_timeout"] =
      std::to_string(std::chrono::ceil<std::chrono::seconds>(config.network.idle_timeout).count());
  reported["read_buf_mem_limit"] = std::to_string(config.network.buffers.total);
  reported["verbosity"] = std::to_string(config.service.verbosity);
  if (config.flash) reported["ext_item_size"] = std::to_string(config.flash->min_value_size);
  reported["ssl_enabled"] = config.tls ? "yes" : "no";
  if (!config.tls) return;
  reported["ssl_chain_cert"] = config.tls->chain_cert;
  reported["ssl_key"] = config.tls->key;
  reported["ssl_keyformat"] = std::to_string(static_cast<int>(config.tls->key_format) + 1);
  reported["ssl_ciphers"] = config.tls->ciphers;
  reported["ssl_ca_cert"] = config.tls->ca_cert;
  reported["ssl_kernel_tls"] = config.tls->kernel_tls ? "yes" : "no";
  reported["ssl_verify_mode"] = std::to_string(static_cast<int>(config.tls->verify));
  reported["ssl_min_version"] =
      absl::StrFormat("tlsv1.%d", static_cast<int>(config.tls->min_version));
  reported["ssl_session_cache"] = config.tls->session_cache ? "yes" : "no";
}

}  // namespace

absl::StatusOr<Config> Build(const Sources& sources) {
  const Settings server = sources.ServerSettings();
  TenantTables tables = sources.Tenants();
  Config config;
  config.warnings = sources.flags.warnings;
  if (!sources.flags.config_file.empty() && sources.file.empty()) {
    config.warnings.push_back(sources.flags.config_file + ": sets nothing");
  }
  absl::Status status = ReadServerKeys(server, sources.stores, config);
  if (status.ok()) status = ReadTenants(tables, server, config);
  if (status.ok()) status = CheckPrefixes(tables, config);
  if (status.ok()) status = CheckReserves(tables, config);
  if (status.ok()) status = CheckFlashQuotas(tables, config);
  if (status.ok()) status = CheckListeners(config);
  if (status.ok()) status = CheckUdp(config);
  if (!status.ok()) return status;

  if (config.warm_from && config.warm_from->token.empty() &&
      !config.tenants.contains(std::string(protocol::kDefaultTenant))) {
    return server.at("warm_from")
        .Error(
            "there is no tenant `default` to warm: set it for a tenant, or set warm_token_file for "
            "all");
  }
  WarnOfUnreachableTenants(tables, config);
  WarnOfMissingPasswords(tables, config);
  config.loopback_by_default = sources.flags.name == ProgramName::kOwn &&
                               HasSharedListener(config) &&
                               (sources.default_listener || sources.flags.default_host);
  config.pool.lanes = config.network.workers + 1;
  config.service.workers = config.network.workers;
  config.service.max_connections = config.network.max_connections;
  config.service.server_version = server::kVersion;
  config.reported = sources.flags.inert;
  Report(config);
  return config;
}

}  // namespace slabcached::config
