#include "server/protocol/accounts/account.h"

#include <utility>

namespace slabcached::protocol {

void Lane::AddLatency(std::chrono::nanoseconds time) {
  size_t bucket = 0;
  while (bucket < LatencyHistogram::kBounds && time > LatencyHistogram::UpperBound(bucket))
    ++bucket;
  latency[bucket].Add();
  latency_nanoseconds.Add(time.count());
}

Account::Account(std::shared_ptr<tenants::Tenant> tenant, const base::Clock& clock,
                 const ServiceSettings& settings)
    : tenant_(std::move(tenant)),
      lanes_(settings.workers),
      monitor_(tenant_->cache(), clock, settings) {}

bool Account::Join(const Connection& connection, uint32_t limit) {
  {
    base::MutexLock lock(mutex_);
    if (limit != 0 && connections_.size() >= limit) {
      ++connection_stats_.rejected_connections;
      return false;
    }
    connections_.insert(&connection);
    if (guests_.erase(&connection) == 0) ++connection_stats_.total_connections;
  }
  monitor_.OnConnection(connection.info, /*opened=*/true);
  return true;
}

bool Account::Receive(const Connection& connection, uint32_t limit) {
  base::MutexLock lock(mutex_);
  if (limit != 0 && guests_.size() >= limit) {
    ++connection_stats_.rejected_connections;
    return false;
  }
  guests_.insert(&connection);
  ++connection_stats_.total_connections;
  return true;
}

void Account::Leave(const Connection& connection) {
  {
    base::MutexLock lock(mutex_);
    if (guests_.erase(&connection) != 0) return;
    connections_.erase(&connection);
  }
  monitor_.OnConnection(connection.info, /*opened=*/false);
}

void Account::WakeConnections() const {
  const auto wake = [](const Connection& each) { each.info.wake(); };
  // Guests first, so that one that joins meanwhile is not missed.
  for (const Connection* position = nullptr;;) {
    base::MutexLock lock(mutex_);
    if (!VisitSome(guests_, position, wake)) break;
  }
  for (const Connection* position = nullptr; VisitConnections(position, wake);) {
  }
}

bool Account::VisitConnections(const Connection*& position,
                               absl::FunctionRef<void(const Connection&)> visit) const {
  base::MutexLock lock(mutex_);
  return VisitSome(connections_, position, visit);
}

bool Account::VisitSome(const Connections& connections, const Connection*& position,
                        absl::FunctionRef<void(const Connection&)> visit) {
  constexpr size_t kAtOnce = 128;
  // `position` may have left, so it is only compared.
  auto next = connections.upper_bound(position);
  for (size_t i = 0; i < kAtOnce && next != connections.end(); ++i, ++next) {
    position = *next;
    visit(*position);
  }
  return next != connections.end();
}

uint64_t Account::CountDroppedRequests(uint64_t count, std::chrono::nanoseconds now) {
  constexpr std::chrono::seconds kBetweenLogLines{10};
  base::MutexLock lock(mutex_);
  const uint64_t total = connection_stats_.dropped_requests += count;
  if (now < next_drop_log_) return 0;
  next_drop_log_ = now + kBetweenLogLines;
  return total - std::exchange(logged_drops_, total);
}

void Account::CountDrop(net::SessionFactory::Drop why) {
  using Drop = net::SessionFactory::Drop;
  base::MutexLock lock(mutex_);
  connection_stats_.rejected_connections += why == Drop::kTooManyConnections;
  connection_stats_.idle_kicks += why == Drop::kIdle;
  connection_stats_.tls_handshake_errors += why == Drop::kTlsHandshake;
  connection_stats_.tls_protocol_errors += why == Drop::kTlsProtocol;
  connection_stats_.buffer_kicks += why == Drop::kBufferBudget;
}

AccountStats Account::LifetimeStats() const {
  base::MutexLock lock(mutex_);
  AccountStats stats = connection_stats_;
  stats.connections = connections_.size() + guests_.size();
  for (const Lane& lane : lanes_) {
    stats.requests += lane.requests.value();
    stats.meta_requests += lane.meta_requests.value();
    stats.bytes_read += lane.bytes_read.value();
    stats.bytes_written += lane.bytes_written.value();
    stats.throttled += lane.throttled.value();
    stats.yields += lane.yields.value();
    stats.tls_sessions += lane.tls_sessions.value();
    stats.logins += lane.logins.value();
    stats.failed_logins += lane.failed_logins.value();
    stats.latency.sum += std::chrono::nanoseconds(lane.latency_nanoseconds.value());
    for (size_t i = 0; i < lane.latency.size(); ++i) {
      stats.latency.counts[i] += lane.latency[i].value();
    }
  }
  return stats;
}

AccountStats Account::baseline() const {
  base::MutexLock lock(mutex_);
  return baseline_;
}

void Account::ResetStats() {
  tenant_->cache().ResetStats();
  monitor_.prefix_stats().Clear();
  const AccountStats now = LifetimeStats();
  base::MutexLock lock(mutex_);
  baseline_ = now;
}

void Account::Note(const std::string& name, std::string value) {
  base::MutexLock lock(mutex_);
  notes_[name] = std::move(value);
}

std::map<std::string, std::string> Account::notes() const {
  base::MutexLock lock(mutex_);
  return notes_;
}

}  // namespace slabcached::protocol
