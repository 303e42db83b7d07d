#include "server/protocol/reports/flash_stats.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_format.h"

namespace slabcached::protocol {
namespace {

using cache::FlashEvent;

constexpr std::pair<const char*, FlashEvent> kCounts[] = {
    {"get_extstore", FlashEvent::kRead},
    {"get_aborted_extstore", FlashEvent::kGivenUp},
    {"recache_from_extstore", FlashEvent::kBroughtBack},
    {"miss_from_extstore", FlashEvent::kStale},
    {"badcrc_from_extstore", FlashEvent::kDamaged},
    {"extstore_compact_rescues", FlashEvent::kRescued},
    {"extstore_page_allocs", FlashEvent::kSegmentOpened},
    {"extstore_page_evictions", FlashEvent::kSegmentEvicted},
    {"extstore_page_reclaims", FlashEvent::kSegmentReclaimed},
    {"extstore_objects_evicted", FlashEvent::kEvicted},
    {"extstore_objects_read", FlashEvent::kRead},
    {"extstore_objects_written", FlashEvent::kWritten},
    {"extstore_bytes_evicted", FlashEvent::kEvictedBytes},
    {"extstore_bytes_written", FlashEvent::kDeviceBytes},
    {"extstore_bytes_read", FlashEvent::kReadBytes},
    {"flash_hits", FlashEvent::kHit},
    {"flash_declined", FlashEvent::kDeclined},
};

}  // namespace

void AddFlash(const cache::FlashStats& flash, bool alone, StatList& stats) {
  for (const auto& [name, event] : kCounts) stats.Add(name, flash.events[event]);
  stats.Add("extstore_pages_free", alone ? flash.free_segments : 0);
  stats.Add("extstore_pages_used", flash.segments);
  stats.Add("extstore_objects_used", flash.items);
  stats.Add("extstore_bytes_used", flash.live_bytes);
  stats.Add("extstore_bytes_fragmented",
            flash.held_bytes() - std::min(flash.held_bytes(), flash.live_bytes));
  stats.Add("extstore_limit_maxbytes", flash.max_bytes);
  stats.Add("extstore_io_queue", flash.queued_reads);
  // Exporters ask for these, but what they count does not happen here.
  for (const char* name : {"get_oom_extstore", "extstore_compact_lost", "extstore_compact_skipped",
                           "extstore_compact_resc_cold", "extstore_compact_resc_old"}) {
    stats.Add(name, 0);
  }
  stats.Add("extstore_memory_pressure", "0.00");
  stats.Add("flash_reserve_bytes", flash.reserve);
  stats.Add("flash_value_bytes", flash.value_bytes);
  stats.Add("flash_stub_bytes", flash.stub_bytes);
  stats.Add("flash_write_amplification", absl::StrFormat("%.2f", flash.write_amplification()));
}

}  // namespace slabcached::protocol
