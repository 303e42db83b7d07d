#include "server/admin/metrics.h"

#include <prometheus/text_serializer.h>

#include <chrono>
#include <limits>
#include <sstream>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "server/version.h"

namespace slabcached::admin {
namespace {

using Labels = std::vector<prometheus::ClientMetric::Label>;
using Tenants = std::span<const TenantSurvey>;
using Type = prometheus::MetricType;

// Collects one family's samples, and writes them when it goes out of scope.
class Family {
 public:
  Family(std::ostream& out, const std::string& name, const char* help, Type type)
      : out_(out),
        only_{{.name = "slabcached_" + name, .help = help, .type = type, .metric = {}}} {}
  // By Prometheus's convention, the name tells a counter from a gauge.
  Family(std::ostream& out, const std::string& name, const char* help)
      : Family(out, name, help, name.ends_with("_total") ? Type::Counter : Type::Gauge) {}
  ~Family() {
    if (!only_[0].metric.empty()) prometheus::TextSerializer().Serialize(out_, only_);
  }

  prometheus::ClientMetric& Add(double value, Labels labels = {}) {
    prometheus::ClientMetric& sample = only_[0].metric.emplace_back();
    sample.label = std::move(labels);
    sample.counter.value = sample.gauge.value = value;
    return sample;
  }

 private:
  std::ostream& out_;
  std::vector<prometheus::MetricFamily> only_;
};

double InSeconds(std::chrono::duration<double> duration) { return duration.count(); }

struct TenantMetric {
  const char* name;
  const char* help;
  uint64_t (*read)(const TenantSurvey&);
};

constexpr TenantMetric kTenantMetrics[] = {
    {"requests_total", "Requests; each key of a multiget is one.",
     [](auto& t) { return t.account.requests; }},
    {"hits_total", "Reads that found their item.", [](auto& t) { return t.hits(); }},
    {"misses_total", "Reads that did not find their item.", [](auto& t) { return t.misses(); }},
    {"stores_total", "Store commands.",
     [](auto& t) { return t.cache.events[cache::Event::kStore]; }},
    {"flushes_total", "Flushes.", [](auto& t) { return t.cache.events[cache::Event::kFlush]; }},
    {"items", "Items held.", [](auto& t) { return t.cache.items; }},
    {"memory_bytes", "Memory in the tenant's pages.", [](auto& t) { return t.held_bytes; }},
    {"reserve_bytes", "Memory that is guaranteed.", [](auto& t) { return t.quota.reserve; }},
    {"limit_bytes", "The most that the tenant can hold: its limit, or else the pool.",
     [](auto& t) { return t.max_bytes; }},
    {"item_bytes", "Memory that items need, with their headers.",
     [](auto& t) { return t.cache.item_bytes; }},
    {"wasted_bytes", "Gaps between items and their chunks.",
     [](auto& t) { return t.cache.wasted_bytes; }},
    {"index_bytes", "Memory outside the pool, for the hash table and ghosts.",
     [](auto& t) { return t.cache.hash_bytes + t.cache.ghost_bytes; }},
    {"compressed_items", "Items whose values are packed.",
     [](auto& t) { return t.cache.compression.items; }},
    {"compression_saved_bytes", "Memory that packing saves, less its dictionaries.",
     [](auto& t) { return t.cache.compression.saved_bytes(); }},
    {"buffer_bytes", "Memory that connections hold for requests and replies.",
     [](auto& t) { return t.buffers.bytes; }},
    {"connections", "Open connections.", [](auto& t) { return t.account.connections; }},
    {"connections_opened_total", "Connections opened.",
     [](auto& t) { return t.account.total_connections; }},
    {"connections_rejected_total", "Connections refused for a limit.",
     [](auto& t) { return t.account.rejected_connections; }},
    {"throttled_total", "Times that a connection waited for max_requests_per_second.",
     [](auto& t) { return t.account.throttled; }},
    {"dropped_requests_total", "Requests that were still waiting when their client had closed.",
     [](auto& t) { return t.account.dropped_requests; }},
    {"login_failures_total", "Logins that failed.",
     [](auto& t) { return t.account.failed_logins; }},
    {"received_bytes_total", "Bytes read from clients.",
     [](auto& t) { return t.account.bytes_read; }},
    {"sent_bytes_total", "Bytes written to clients.",
     [](auto& t) { return t.account.bytes_written; }},
};

void WriteServer(std::ostream& out, const ServerSurvey& server) {
  const net::Stats& network = server.network;
  Family(out, "build_info", "Always 1.").Add(1, {{"version", server::kVersion}});
  Family(out, "ready", "1 while serving.").Add(server.phase == server::Phase::kServing);
  Family(out, "uptime_seconds", "Time since the start.").Add(server.uptime_seconds);
  Family(out, "pool_bytes", "The memory limit.").Add(server.pool.memory);
  Family(out, "pool_used_bytes", "Memory that tenants hold.").Add(server.used_bytes());
  Family(out, "page_bytes", "The size of a page.").Add(server.pool.page_size);
  Family(out, "server_connections", "Open connections.").Add(network.current_connections);
  Family(out, "server_max_connections", "The limit on connections.").Add(network.max_connections);
  Family(out, "server_connections_rejected_total", "Connections refused for the server's limit.")
      .Add(network.rejected_connections);
  Family(out, "tls_handshake_errors_total", "TLS handshakes that failed.")
      .Add(network.tls_handshake_errors);
}

void WriteWarmings(std::ostream& out, Tenants tenants) {
  const auto write = [&](const char* name, const char* help, auto read) {
    Family family(out, name, help);
    for (const TenantSurvey& tenant : tenants) {
      if (tenant.warming) family.Add(read(*tenant.warming), {{"tenant", tenant.name}});
    }
  };
  write("warming", "1 until the warming from another server has ended.",
        [](auto& w) { return !w.over(); });
  write("warming_ratio", "Share of the source's items that has arrived.",
        [](auto& w) { return w.share(); });
  write("warming_fetches_total", "Keys that requests have waited for.",
        [](auto& w) { return w.fetches; });
  write("warming_voided_total", "Changes at the source.", [](auto& w) { return w.voided; });
  write("warming_doubts_total", "Times that all copies were dropped.",
        [](auto& w) { return w.doubts; });
}

void WriteSnapshots(std::ostream& out, const snapshot::Report& report) {
  Family(out, "snapshot_available", "1 if a restart would find a snapshot.")
      .Add(report.snapshot.has_value());
  Family(out, "snapshot_saves_total", "Saves that succeeded.").Add(report.saves);
  Family(out, "snapshot_save_duration_seconds", "Duration of the last save that succeeded.")
      .Add(InSeconds(report.last_save_duration));
  if (report.snapshot) {
    Family(out, "snapshot_age_seconds", "Time since the snapshot's save began.")
        .Add(InSeconds(report.snapshot->age));
    Family(out, "snapshot_items", "Items in the snapshot.").Add(report.snapshot->items);
    Family(out, "snapshot_bytes", "Size of the snapshot.").Add(report.snapshot->bytes);
    Family(out, "snapshot_journal_bytes", "Size of the journal.")
        .Add(report.snapshot->journal_bytes);
    Family(out, "snapshot_behind_bytes", "Size of what was written behind since the save.")
        .Add(report.snapshot->behind_bytes);
  }
  Family(out, "snapshot_crash_kept_ratio", "Share of the items that a crash now would keep.")
      .Add(report.kept_share());
  Family(out, "snapshot_write_budget_bytes", "What may be written each second.")
      .Add(report.write_budget);
  Family written(out, "snapshot_written_bytes_total", "Bytes given to the store.");
  written.Add(report.written.behind, {{"kind", "behind"}});
  written.Add(report.written.saves, {{"kind", "save"}});
  written.Add(report.written.journal, {{"kind", "journal"}});
  if (report.restore) {
    Family(out, "snapshot_restored_items", "Items restored at the start.")
        .Add(report.restore->items.restored);
    Family(out, "snapshot_damaged_blocks", "Damaged blocks that the restore skipped.")
        .Add(report.restore->items.damaged_blocks);
  }
  Family failures(out, "snapshot_failures_total", "Saves and journal writes that failed.");
  failures.Add(report.save_failures, {{"kind", "save"}});
  failures.Add(report.journal_failures, {{"kind", "journal"}});
}

void WriteCompression(std::ostream& out, Tenants tenants) {
  Family ratio(out, "compression_ratio", "What the items would take plain, against what they do.");
  Family cpu(out, "compression_cpu_seconds_total", "CPU time for training, packing and unpacking.");
  for (const TenantSurvey& tenant : tenants) {
    ratio.Add(tenant.cache.compression_ratio(), {{"tenant", tenant.name}});
    cpu.Add(InSeconds(tenant.cache.compression.cpu_time()), {{"tenant", tenant.name}});
  }
}

void WriteLosses(std::ostream& out, Tenants tenants) {
  Family evictions(out, "evictions_total", "Live items lost to make room.");
  Family refusals(out, "store_failures_total", "Stores refused.");
  for (const TenantSurvey& tenant : tenants) {
    const auto labels = [&](const char* cause) {
      return Labels{{"tenant", tenant.name}, {"cause", cause}};
    };
    evictions.Add(tenant.capacity_evictions(), labels("capacity"));
    evictions.Add(tenant.page_move_evictions(), labels("page_move"));
    refusals.Add(tenant.cache.events[cache::Event::kStoreTooLarge], labels("too_large"));
    refusals.Add(tenant.cache.events[cache::Event::kStoreNoMemory], labels("no_memory"));
  }
}

void WriteMoves(std::ostream& out, Tenants tenants) {
  Family moves(out, "page_moves_total", "Pages won (in) and lost (out).");
  for (const TenantSurvey& tenant : tenants) {
    for (size_t i = 0; i < cache::Counts<tenants::MoveReason>::kSize; ++i) {
      const auto reason = static_cast<tenants::MoveReason>(i);
      const auto labels = [&](const char* direction) {
        return Labels{{"tenant", tenant.name},
                      {"direction", direction},
                      {"reason", std::string(tenants::MoveReasonName(reason))}};
      };
      moves.Add(tenant.moves.in[reason], labels("in"));
      moves.Add(tenant.moves.out[reason], labels("out"));
    }
  }
}

void WriteSizing(std::ostream& out, Tenants tenants) {
  Family sizing(out, "estimated_hit_ratio", "The hit ratio with `factor` times the memory.");
  for (const TenantSurvey& tenant : tenants) {
    for (const tenants::SizingPoint& point : tenant.curve) {
      if (point.factor != 0.5 && point.factor != 1 && point.factor != 2 && point.factor != 4) {
        continue;
      }
      sizing.Add(point.hit_ratio,
                 {{"tenant", tenant.name}, {"factor", absl::StrCat(point.factor)}});
    }
  }
}

// The last count is of all above the last bound.
template <typename Bound>
void AddHistogram(Family& family, const TenantSurvey& tenant, std::span<const uint64_t> counts,
                  std::chrono::nanoseconds sum, Bound bound) {
  auto& histogram = family.Add(0, {{"tenant", tenant.name}}).histogram;
  histogram.sample_sum = InSeconds(sum);
  for (size_t i = 0; i < counts.size(); ++i) {
    histogram.sample_count += counts[i];
    histogram.bucket.push_back({.cumulative_count = histogram.sample_count,
                                .upper_bound = i + 1 < counts.size()
                                                   ? InSeconds(bound(i))
                                                   : std::numeric_limits<double>::infinity()});
  }
}

void WriteLatency(std::ostream& out, Tenants tenants) {
  Family family(out, "request_duration_seconds",
                "For a sample of requests, the time from reading to the reply being ready.",
                Type::Histogram);
  for (const TenantSurvey& tenant : tenants) {
    const protocol::LatencyHistogram& latency = tenant.account.latency;
    AddHistogram(family, tenant, latency.counts, latency.sum,
                 protocol::LatencyHistogram::UpperBound);
  }
}

void WriteFlash(std::ostream& out, Tenants tenants) {
  using cache::FlashEvent;
  Family bytes(out, "flash_bytes", "What the tenant's values take on flash.");
  Family held(out, "flash_held_bytes", "The tenant's segments of the flash.");
  Family limit(out, "flash_limit_bytes",
               "The most that it can hold: its limit, or else the flash.");
  Family items(out, "flash_items", "Items whose values are on flash.");
  Family hits(out, "flash_hits_total", "Values read from flash.");
  Family misses(out, "flash_misses_total", "Reads of flash that gave no value.");
  Family declined(out, "flash_declined_total", "Values that were evicted rather than written.");
  Family evictions(out, "flash_evictions_total", "Values lost to make room on flash.");
  Family written(out, "flash_written_bytes_total", "Bytes given to the disk.");
  Family amplification(out, "flash_write_amplification",
                       "Bytes written for each that left memory.");
  Family latency(out, "flash_read_duration_seconds", "From asking for a value to having it.",
                 Type::Histogram);
  for (const TenantSurvey& tenant : tenants) {
    if (!tenant.cache.flash) continue;
    const cache::FlashStats& flash = *tenant.cache.flash;
    const Labels labels{{"tenant", tenant.name}};
    bytes.Add(flash.live_bytes, labels);
    held.Add(flash.held_bytes(), labels);
    limit.Add(flash.max_bytes, labels);
    items.Add(flash.items, labels);
    hits.Add(flash.events[FlashEvent::kHit], labels);
    for (const auto& [event, cause] : {std::pair{FlashEvent::kStale, "reused"},
                                       {FlashEvent::kDamaged, "damaged"},
                                       {FlashEvent::kGivenUp, "slow"}}) {
      misses.Add(flash.events[event], {{"tenant", tenant.name}, {"cause", cause}});
    }
    declined.Add(flash.events[FlashEvent::kDeclined], labels);
    evictions.Add(flash.events[FlashEvent::kEvicted], labels);
    written.Add(flash.events[FlashEvent::kDeviceBytes], labels);
    amplification.Add(flash.write_amplification(), labels);
    AddHistogram(latency, tenant, flash.latency, flash.latency_sum,
                 cache::FlashStats::LatencyBound);
  }
}

}  // namespace

std::string MetricsText(const ServerSurvey& server, std::span<const TenantSurvey> tenants) {
  std::ostringstream out;
  WriteServer(out, server);
  WriteWarmings(out, tenants);
  if (server.snapshots) WriteSnapshots(out, *server.snapshots);
  for (const TenantMetric& metric : kTenantMetrics) {
    Family family(out, metric.name, metric.help);
    for (const TenantSurvey& tenant : tenants) {
      family.Add(metric.read(tenant), {{"tenant", tenant.name}});
    }
  }
  WriteCompression(out, tenants);
  WriteFlash(out, tenants);
  WriteLosses(out, tenants);
  WriteMoves(out, tenants);
  WriteSizing(out, tenants);
  WriteLatency(out, tenants);
  return std::move(out).str();
}

}  // namespace slabcached::admin
