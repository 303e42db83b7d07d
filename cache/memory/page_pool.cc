#include "cache/memory/page_pool.h"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <utility>

#include "absl/strings/str_cat.h"

namespace slabcached::cache {

namespace {

// Addresses are set aside for all of the machine's memory, so that the limit can be raised later,
// unless addresses are themselves limited.
uint64_t AddressesToReserve(uint64_t memory) {
  rlimit limit{};
  if (getrlimit(RLIMIT_AS, &limit) != 0 || limit.rlim_cur != RLIM_INFINITY) return memory;
  const auto machine = static_cast<uint64_t>(sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
  return std::clamp(machine, memory, PagePool::kLargestMemory);
}

absl::Status Refused(uint64_t memory) {
  return absl::ResourceExhaustedError(
      absl::StrCat("the system refuses ", memory >> 20, " MiB of memory"));
}

}  // namespace

absl::Status PagePool::Validate(uint64_t memory, size_t page_size) {
  if (!std::has_single_bit(page_size) || page_size < kSmallestPage || page_size > kLargestPage) {
    return absl::InvalidArgumentError(absl::StrCat(
        "the page size must be a power of two from 16 KiB to 16 MiB, not ", page_size, " bytes"));
  }
  if (memory < page_size) {
    return absl::InvalidArgumentError(absl::StrCat(
        "the memory (", memory, " bytes) is less than one page (", page_size, " bytes)"));
  }
  if (memory > kLargestMemory) {
    return absl::InvalidArgumentError(
        absl::StrCat("the memory (", memory >> 20, " MiB) is above the most possible, 128 GiB"));
  }
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<PagePool>> PagePool::Create(uint64_t memory, size_t page_size) {
  if (absl::Status status = Validate(memory, page_size); !status.ok()) return status;
  const size_t pages = AddressesToReserve(memory) / page_size;
  std::optional<Mapping> addresses = Mapping::Reserve(pages * page_size);
  std::optional<Mapping> formats = Mapping::Reserve(pages * sizeof(uint32_t));
  std::optional<Mapping> descriptors = Mapping::Reserve(pages * sizeof(Page));
  if (!addresses || !formats || !descriptors) return Refused(memory);
  addresses->PreferHugePages();
  std::unique_ptr<PagePool> pool(
      new PagePool(*std::move(addresses), *std::move(formats), *std::move(descriptors), page_size));
  if (absl::Status status = pool->SetMemory(memory); !status.ok()) return status;
  return pool;
}

PagePool::PagePool(Mapping memory, Mapping formats, Mapping pages, size_t page_size)
    : memory_(std::move(memory)),
      format_memory_(std::move(formats)),
      page_memory_(std::move(pages)),
      base_(reinterpret_cast<uintptr_t>(memory_.data())),
      page_bits_(std::countr_zero(page_size)),
      slot_bits_(page_bits_ - std::countr_zero(kItemHeaderSize)),
      formats_(reinterpret_cast<std::atomic<uint32_t>*>(format_memory_.data())),
      pages_(reinterpret_cast<Page*>(page_memory_.data())) {}

absl::Status PagePool::SetMemory(uint64_t memory) {
  if (absl::Status status = Validate(memory, page_size()); !status.ok()) return status;
  const size_t limit = memory >> page_bits_;
  if (limit << page_bits_ > memory_.size()) {
    return absl::InvalidArgumentError(absl::StrCat("the memory can grow to at most ",
                                                   memory_.size() >> 20, " MiB without a restart"));
  }
  if (!memory_.Commit(limit << page_bits_) || !format_memory_.Commit(limit * sizeof(uint32_t)) ||
      !page_memory_.Commit(limit * sizeof(Page))) {
    return Refused(memory);
  }
  base::MutexLock lock(mutex_);
  std::vector<PageId> all = std::exchange(free_, {});
  all.insert(all.end(), free_past_limit_.begin(), free_past_limit_.end());
  free_past_limit_.clear();
  for (const PageId page : all) {
    if (page >= limit && page < total_pages()) Discard(page);
    (page < limit ? free_ : free_past_limit_).push_back(page);
  }
  limit_ = limit;
  return absl::OkStatus();
}

std::optional<PageId> PagePool::Take() {
  if (!has_room()) return std::nullopt;
  base::MutexLock lock(mutex_);
  return has_room() ? TakeLocked() : std::nullopt;
}

std::optional<PageId> PagePool::TakeReplacement() {
  base::MutexLock lock(mutex_);
  return TakeLocked();
}

std::optional<PageId> PagePool::TakeLocked() {
  PageId page = 0;
  if (!free_.empty()) {
    page = free_.back();
    free_.pop_back();
  } else if (touched_ < limit_) {
    page = touched_++;
  } else {
    return std::nullopt;
  }
  ++used_;
  return page;
}

void PagePool::Give(PageId page) {
  base::MutexLock lock(mutex_);
  if (page >= total_pages()) Discard(page);
  (page < total_pages() ? free_ : free_past_limit_).push_back(page);
  --used_;
}

size_t PagePool::pages_past_limit() const {
  base::MutexLock lock(mutex_);
  return touched_ > limit_ ? touched_ - limit_ - free_past_limit_.size() : 0;
}

}  // namespace slabcached::cache
