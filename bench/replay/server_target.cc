#include <sys/resource.h>

#include <algorithm>
#include <chrono>
#include <map>
#include <thread>

#include "absl/strings/str_cat.h"
#include "bench/replay/client.h"
#include "bench/replay/target.h"

namespace slabcached::bench::replay {
namespace {

using Seconds = std::chrono::duration<double>;

// Shorter sleeps cost more than they are worth.
constexpr Seconds kShortestSleep{0.001};

absl::StatusOr<std::vector<std::string>> AddressOfEachTenant(
    const Workload& workload, const std::vector<std::string>& addresses) {
  std::map<std::string, std::string> named;
  std::vector<std::string> unnamed;
  for (const std::string& address : addresses) {
    const size_t equals = address.rfind('=');
    if (equals == std::string::npos) {
      unnamed.push_back(address);
    } else {
      named[address.substr(0, equals)] = address.substr(equals + 1);
    }
  }
  std::vector<std::string> chosen;
  size_t left_over = 0;
  for (const TenantSpec& tenant : workload.tenants) {
    if (const auto entry = named.extract(tenant.name())) {
      chosen.push_back(entry.mapped());
    } else {
      chosen.push_back(unnamed.empty() ? "" : unnamed[left_over % unnamed.size()]);
      ++left_over;
    }
  }
  if (!named.empty()) {
    return absl::InvalidArgumentError("--server: there is no tenant " + named.begin()->first);
  }
  if (unnamed.size() != 1 && unnamed.size() != left_over) {
    return absl::InvalidArgumentError(absl::StrCat("--server: ", unnamed.size(), " addresses for ",
                                                   left_over,
                                                   " tenants; give one for all, or one each"));
  }
  return chosen;
}

// If this fails, the connection that is one too many says so.
void AllowManyConnections() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

class ServerTarget final : public Target {
 public:
  ServerTarget(const std::vector<std::string>& addresses, std::optional<double> rate)
      : rate_(rate), refused_(addresses.size()) {
    for (const std::string& address : addresses) {
      Server& server = servers_.try_emplace(address, address).first->second;
      server.tenants.push_back(clients_.size());
      clients_.push_back(&server.client);
    }
  }

  absl::Status status() const {
    absl::Status status;
    for (const Client* client : clients_) status.Update(client->status());
    return status;
  }

  double Now() override {
    const auto now = std::chrono::steady_clock::now();
    if (!start_) start_ = now;
    return Seconds(now - *start_).count();
  }

  void Pace(uint64_t requests, std::optional<double> /*recorded_seconds*/) override {
    if (!rate_) return;
    const Seconds early(static_cast<double>(requests) / *rate_ - Now());
    if (early >= kShortestSleep) std::this_thread::sleep_for(early);
  }

  absl::Status Serve(size_t tenant, Batch batch) override {
    clients_[tenant]->Serve(batch, refused_[tenant]);
    return clients_[tenant]->status();
  }

  std::vector<std::optional<uint64_t>> Memory() override {
    std::vector<std::optional<uint64_t>> memory(clients_.size());
    for (const auto& [address, server] : servers_) {
      const std::optional<uint64_t> bytes = server.client.Memory();
      if (!bytes) continue;
      for (const size_t tenant : server.tenants) memory[tenant] = *bytes / server.tenants.size();
    }
    return memory;
  }

  absl::StatusOr<std::vector<TenantState>> Finish() override {
    for (Client* client : clients_) client->AwaitWrites();
    if (!status().ok()) return status();
    const std::vector<std::optional<uint64_t>> memory = Memory();
    std::vector<TenantState> states(clients_.size());
    for (size_t tenant = 0; tenant < states.size(); ++tenant) {
      states[tenant].memory = memory[tenant];
      states[tenant].refused_stores = refused_[tenant];
    }
    for (const auto& [address, server] : servers_) {
      for (const size_t tenant : server.tenants)
        states[tenant].shares_port = server.tenants.size() > 1;
    }
    return states;
  }

 private:
  struct Server {
    explicit Server(const std::string& address) : client(address) {}
    Client client;
    std::vector<size_t> tenants;
  };

  const std::optional<double> rate_;
  std::optional<std::chrono::steady_clock::time_point> start_;
  std::vector<uint64_t> refused_;
  std::map<std::string, Server> servers_;
  std::vector<Client*> clients_;  // By tenant.
};

}  // namespace

absl::StatusOr<std::unique_ptr<Target>> NewServerTarget(const Workload& workload,
                                                        const std::vector<std::string>& addresses) {
  const auto chosen = AddressOfEachTenant(workload, addresses);
  if (!chosen.ok()) return chosen.status();
  AllowManyConnections();
  auto target = std::make_unique<ServerTarget>(*chosen, workload.rate);
  if (!target->status().ok()) return target->status();
  return target;
}

}  // namespace slabcached::bench::replay
