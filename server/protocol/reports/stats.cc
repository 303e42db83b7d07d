#include "server/protocol/reports/stats.h"

#include <sys/resource.h>
#include <unistd.h>

#include <chrono>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_format.h"
#include "server/protocol/reports/class_stats.h"
#include "server/protocol/reports/dumps.h"
#include "server/protocol/reports/flash_stats.h"
#include "server/protocol/reports/settings_report.h"
#include "server/protocol/wire/messages.h"

namespace slabcached::protocol {
namespace {

using cache::ClassEvent;
using cache::Event;

int64_t Seconds(std::chrono::nanoseconds time) {
  return std::chrono::floor<std::chrono::seconds>(time).count();
}

std::string CpuTime(const timeval& time) {
  return absl::StrFormat("%d.%06d", time.tv_sec, time.tv_usec);
}

void AddProcess(const Client& client, StatList& stats) {
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  stats.Add("pid", getpid());
  stats.Add("uptime", Seconds(client.context().clock().Monotonic()));
  stats.Add("time", Seconds(client.context().clock().Wall()));
  stats.Add("version", kProtocolVersion);
  stats.Add("libevent", "none");
  stats.Add("pointer_size", 8 * sizeof(void*));
  stats.Add("rusage_user", CpuTime(usage.ru_utime));
  stats.Add("rusage_system", CpuTime(usage.ru_stime));
  stats.Add("threads", client.settings().workers);
}

void AddTraffic(const Client& client, StatList& stats) {
  const AccountStats base = client.account().baseline();
  const AccountStats now = client.account().LifetimeStats();
  const auto add = [&](std::string_view name, uint64_t AccountStats::*count) {
    stats.Add(name, now.*count - base.*count);
  };
  stats.Add("max_connections", MaxConnections(client));
  stats.Add("curr_connections", now.connections);
  add("total_connections", &AccountStats::total_connections);
  add("rejected_connections", &AccountStats::rejected_connections);
  stats.Add("connection_structures", now.connections);
  add("idle_kicks", &AccountStats::idle_kicks);
  add("read_buf_oom", &AccountStats::buffer_kicks);
  add("conn_yields", &AccountStats::yields);
  add("conn_throttles", &AccountStats::throttled);
  add("dropped_requests", &AccountStats::dropped_requests);
  add("cmd_meta", &AccountStats::meta_requests);
  add("auth_cmds", &AccountStats::logins);
  add("auth_errors", &AccountStats::failed_logins);
  add("bytes_read", &AccountStats::bytes_read);
  add("bytes_written", &AccountStats::bytes_written);

  const auto& network = client.context().hooks().network;
  if (!network) return;
  const net::Stats process = network().stats();
  stats.Add("read_buf_bytes", network().tenant_buffers(client.pass().tenant_name()).bytes);
  stats.Add("accepting_conns", int{process.accepting});
  stats.Add("listen_disabled_num", process.accept_pauses);
  stats.Add("time_in_listen_disabled_us", process.accept_paused_microseconds);
  stats.Add("io_backend", process.backend);
  if (!process.tls_enabled) return;
  add("ssl_handshake_errors", &AccountStats::tls_handshake_errors);
  add("ssl_proto_errors", &AccountStats::tls_protocol_errors);
  add("ssl_new_sessions", &AccountStats::tls_sessions);
  stats.Add("time_since_server_cert_refresh", process.seconds_since_certificate_refresh);
}

void AddCommands(const cache::Counts<Event>& events, StatList& stats) {
  const uint64_t touch_misses = events[Event::kTouchMiss] + events[Event::kGetAndTouchMiss];
  stats.Add("cmd_get", cache::GetHits(events) + events[Event::kGetMiss]);
  stats.Add("cmd_flush", events[Event::kFlush]);
  stats.Add("cmd_touch", TouchHits(events) + touch_misses);
  AddHits(events, stats);
  stats.Add("get_misses", events[Event::kGetMiss]);
  stats.Add("get_expired", events[Event::kGetExpired]);
  stats.Add("get_flushed", events[Event::kGetFlushed]);
  stats.Add("delete_misses", events[Event::kDeleteMiss]);
  stats.Add("incr_misses", events[Event::kIncrementMiss]);
  stats.Add("decr_misses", events[Event::kDecrementMiss]);
  stats.Add("cas_misses", events[Event::kCasMiss]);
  stats.Add("touch_misses", touch_misses);
  stats.Add("store_too_large", events[Event::kStoreTooLarge]);
  stats.Add("store_no_memory", events[Event::kStoreNoMemory]);
  stats.Add("total_items", events[Event::kItemStored]);
}

void AddMemory(const Client& client, const cache::CacheStats& cache, StatList& stats) {
  const cache::Counts<ClassEvent>& events = cache.class_events;
  stats.Add("limit_maxbytes", client.account().tenant().max_bytes());
  stats.Add("bytes", cache.item_bytes);
  stats.Add("curr_items", cache.items);
  stats.Add("evictions", events[ClassEvent::kEvicted]);
  AddLruEvents(events, stats);
  stats.Add("hash_power_level", cache.hash_power);
  stats.Add("hash_bytes", cache.hash_bytes);
  stats.Add("hash_is_expanding", int{cache.hash_resizing});
  stats.Add("slab_reassign_rescues", events[ClassEvent::kItemRescued]);
  stats.Add("slab_reassign_chunk_rescues", events[ClassEvent::kChunkRescued]);
  stats.Add("slab_reassign_evictions_nomem", events[ClassEvent::kEvictedForPageMove]);
  stats.Add("slab_reassign_busy_items", events[ClassEvent::kPageBusy]);
  stats.Add("slab_reassign_running", int{cache.releasing_page});
  stats.Add("slabs_moved", events[ClassEvent::kPageReleased]);
  stats.Add("lru_crawler_running", int{cache.crawling});
  stats.Add("lru_crawler_starts", cache.crawls);
  stats.Add("lru_maintainer_juggles", cache.maintenance_runs);
  // Among several tenants the pool's free pages would tell of the others.
  const tenants::PoolStats pool = client.context().registry().pool_stats();
  const size_t free_pages = pool.total_pages - std::min(pool.used_pages, pool.total_pages);
  stats.Add("slab_global_page_pool", client.pass().alone() ? free_pages : 0);
}

void AddWatchers(const Monitor::Counts& counts, StatList& stats) {
  stats.Add("log_worker_written", counts.written);
  stats.Add("log_watcher_skipped", counts.skipped);
  stats.Add("log_watcher_sent", counts.sent);
  stats.Add("log_watchers", counts.watchers);
}

// Dashboards ask for these, but what they count does not exist here.
void AddAbsentMachinery(StatList& stats) {
  for (const std::string_view name :
       {"response_obj_oom", "response_obj_count", "response_obj_bytes", "read_buf_count",
        "read_buf_bytes_free", "reserved_fds", "slab_reassign_inline_reclaim",
        "slab_reassign_busy_deletes", "slab_reassign_busy_nomem", "malloc_fails",
        "log_worker_dropped", "unexpected_napi_ids", "round_robin_fallback", "lru_bumps_dropped"}) {
    stats.Add(name, 0);
  }
  stats.Add("slab_reassign_last_busy_status", "none");
}

void AddCompression(const cache::CacheStats& cache, StatList& stats) {
  const cache::CompressionStats& packed = cache.compression;
  stats.Add("compression_ratio", absl::StrFormat("%.2f", cache.compression_ratio()));
  stats.Add("compression_saved_bytes", packed.saved_bytes());
  stats.Add("compression_cpu_seconds",
            absl::StrFormat("%.6f", std::chrono::duration<double>(packed.cpu_time()).count()));
  stats.Add("compressed_items", packed.items);
  stats.Add("compressed_reads", packed.packed_reads);
  stats.Add("compression_dictionaries", packed.dictionaries);
  stats.Add("compression_dictionary_bytes", packed.dictionary_bytes);
  stats.Add("compression_trainings", packed.trainings);
}

void AddTenant(const Client& client, const cache::CacheStats& cache, StatList& stats) {
  const tenants::Tenant& tenant = client.account().tenant();
  const tenants::Quota quota = tenant.quota();
  stats.Add("slabcached_version", client.settings().server_version);
  stats.Add("reserve_bytes", quota.reserve);
  stats.Add("limit_bytes", quota.limit.value_or(0));
  stats.Add("held_bytes", tenant.held_bytes());
  stats.Add("wasted_bytes", cache.wasted_bytes);
  stats.Add("ghost_bytes", cache.ghost_bytes);
  stats.Add("ghost_admissions", cache.class_events[ClassEvent::kGhostAdmitted]);
  AddCompression(cache, stats);
  const tenants::MoveCounts moves = client.context().registry().move_counts(tenant);
  for (size_t i = 0; i < cache::Counts<tenants::MoveReason>::kSize; ++i) {
    const auto reason = static_cast<tenants::MoveReason>(i);
    stats.Add(Concat("pages_in_", tenants::MoveReasonName(reason)), moves.in[reason]);
    stats.Add(Concat("pages_out_", tenants::MoveReasonName(reason)), moves.out[reason]);
  }
}

StatList GeneralStats(const Client& client) {
  const cache::CacheStats cache = client.home().cache->Stats();
  StatList stats;
  AddProcess(client, stats);
  AddTraffic(client, stats);
  AddCommands(cache.events, stats);
  AddMemory(client, cache, stats);
  AddWatchers(client.account().monitor().counts(), stats);
  AddAbsentMachinery(stats);
  AddTenant(client, cache, stats);
  if (cache.flash) AddFlash(*cache.flash, client.pass().alone(), stats);
  return stats;
}

class ConnectionList final : public Job {
 public:
  ConnectionList(const Client& client, StatsReply reply)
      : client_(client), reply_(std::move(reply)) {}

  std::optional<net::Progress> Run(net::ReplyBuffer& out) override {
    StatList stats;
    if (position_ == nullptr) AddListeners(stats);
    stats.set_continued(client_.account().VisitConnections(
        position_, [&](const Connection& connection) { Add(connection, stats); }));
    reply_(stats, out);
    if (!stats.continued()) return std::nullopt;
    return net::Progress{.next = net::Progress::Next::kYield};
  }

 private:
  // The tenant's own, and the one that the client came by.
  void AddListeners(StatList& stats) const {
    const auto& network = client_.context().hooks().network;
    if (!network) return;
    for (const net::BoundListener& listener : network().listeners()) {
      const std::string_view owner = listener.tenant.empty() ? kDefaultTenant : listener.tenant;
      if (owner != client_.pass().tenant_name() &&
          listener.address != client_.info().listen_address) {
        continue;
      }
      stats.set_prefix(Concat(listener.fd, ':'));
      stats.Add("addr", listener.address);
      stats.Add("state", "conn_listening");
      stats.Add("secs_since_last_cmd", client_.caller().now / cache::kTicksPerSecond);
    }
  }

  void Add(const Connection& connection, StatList& stats) const {
    const cache::Tick now = client_.caller().now;
    const cache::Tick last = std::min(connection.last_active.load(std::memory_order_relaxed), now);
    stats.set_prefix(Concat(connection.info.fd, ':'));
    stats.Add("addr", connection.info.peer_address);
    stats.Add("listen_addr", connection.info.listen_address);
    stats.Add("state", &connection.info == &client_.info() ? "conn_parse_cmd" : "conn_waiting");
    stats.Add("secs_since_last_cmd", (now - last) / cache::kTicksPerSecond);
  }

  const Client& client_;
  const StatsReply reply_;
  const Connection* position_ = nullptr;
};

}  // namespace

bool ReportStats(Client& client, std::string_view group, const StatsReply& reply,
                 net::ReplyBuffer& out) {
  Account& account = client.account();
  StatList stats;
  if (group.empty()) {
    stats = GeneralStats(client);
  } else if (group == "settings") {
    stats = SettingsStats(client);
  } else if (group == "items") {
    stats = ItemStats(client.home().cache->Stats());
  } else if (group == "slabs") {
    stats = SlabStats(client.home().cache->Stats(), account.tenant().held_bytes());
  } else if (group == "conns") {
    client.set_job(std::make_unique<ConnectionList>(client, reply));
    return true;
  } else if (group == "sizes" && account.sizes_enabled()) {
    client.set_job(NewSizesCount(client, reply));
    return true;
  } else if (group == "sizes" || group == "sizes_disable" || group == "sizes_enable") {
    account.set_sizes_enabled(group == "sizes_enable");
    stats.Add("sizes_status", group == "sizes_enable" ? "enabled" : "disabled");
  } else if (group != "extstore") {
    return false;
  }
  reply(stats, out);
  return true;
}

}  // namespace slabcached::protocol
