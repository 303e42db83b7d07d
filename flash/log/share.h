#ifndef SLABCACHED_FLASH_LOG_SHARE_H_
#define SLABCACHED_FLASH_LOG_SHARE_H_

#include <array>
#include <atomic>
#include <cstdint>

#include "cache/stats.h"

namespace slabcached::flash {

// What the flash's parts know of one tenant. It may outlast the tenant. Safe from any thread.
struct Share {
  explicit Share(uint64_t id) : owner(id) {}

  void Add(cache::FlashEvent event, uint64_t amount = 1) {
    events[static_cast<size_t>(event)].fetch_add(amount, std::memory_order_relaxed);
  }

  const uint64_t owner;  // A hash of its name.

  // In segments.
  std::atomic<uint32_t> reserve{0};
  std::atomic<uint32_t> limit{0};
  std::atomic<uint32_t> held{0};

  std::atomic<uint64_t> room{0};  // In its open segment.
  // Padding and table entries that the write budget has yet to hear of.
  std::atomic<uint64_t> unpaid_bytes{0};
  std::atomic<uint64_t> buffered{0};  // Memory that holds its records until they are written.
  std::atomic<int64_t> live_bytes{0};

  // It has offered a value since the budget was last shared out, or did lately.
  std::atomic<bool> offered{false};
  std::atomic<uint32_t> rounds_active{0};
  std::atomic<int64_t> credit{0};  // Of the write budget.

  // It loses values to make room, so a new one costs an old one.
  std::atomic<bool> crowded{false};
  // How far its rescues are ahead of their allowance, in segments.
  std::atomic<float> rescue_debt{0};
  // The part of its doubtful records that were read in their time.
  std::atomic<float> doubtful_read{0.5};

  std::atomic<uint64_t> queued_reads{0};
  std::array<std::atomic<uint64_t>, cache::Counts<cache::FlashEvent>::kSize> events{};
  std::array<std::atomic<uint64_t>, cache::FlashStats::kLatencyBounds + 1> latency{};
  std::atomic<int64_t> latency_nanoseconds{0};
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_LOG_SHARE_H_
