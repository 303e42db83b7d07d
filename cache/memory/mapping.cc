#include "cache/memory/mapping.h"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstdint>
#include <utility>

namespace slabcached::cache {

namespace {

constexpr size_t kHugePage = size_t{2} << 20;

size_t RoundUp(size_t value, size_t unit) { return (value + unit - 1) / unit * unit; }
size_t SystemPage() { return static_cast<size_t>(sysconf(_SC_PAGESIZE)); }

}  // namespace

std::optional<Mapping> Mapping::Reserve(size_t bytes) {
  bytes = RoundUp(bytes, SystemPage());
  const size_t slack = bytes >= kHugePage ? kHugePage : 0;
  void* const mapped =
      mmap(nullptr, bytes + slack, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (mapped == MAP_FAILED) return std::nullopt;
  char* const start = static_cast<char*>(mapped);
  if (slack == 0) return Mapping(start, bytes);
  const auto address = reinterpret_cast<uintptr_t>(start);
  const size_t head = RoundUp(address, kHugePage) - address;
  if (head != 0) munmap(start, head);
  munmap(start + head + bytes, slack - head);
  return Mapping(start + head, bytes);
}

std::optional<Mapping> Mapping::Allocate(size_t bytes) {
  std::optional<Mapping> mapping = Reserve(bytes);
  if (mapping && !mapping->Commit(bytes)) return std::nullopt;
  return mapping;
}

Mapping::Mapping(Mapping&& other) noexcept { *this = std::move(other); }

Mapping& Mapping::operator=(Mapping&& other) noexcept {
  std::swap(data_, other.data_);
  std::swap(size_, other.size_);
  return *this;
}

Mapping::~Mapping() {
  if (data_ != nullptr) munmap(data_, size_);
}

bool Mapping::Commit(size_t bytes) {
  return mprotect(data_, std::min(bytes, size_), PROT_READ | PROT_WRITE) == 0;
}

void Mapping::PreferHugePages() {
  if (size_ >= kHugePage) madvise(data_, size_, MADV_HUGEPAGE);
}

void Mapping::Discard(size_t offset, size_t bytes) {
  // Only whole system pages, which can be larger than ours.
  const size_t begin = RoundUp(offset, SystemPage());
  const size_t end = (offset + bytes) / SystemPage() * SystemPage();
  if (begin >= end || madvise(data_ + begin, end - begin, MADV_DONTNEED) == 0) return;
  // Locked memory (-k) needs this, from Linux 5.18.
  madvise(data_ + begin, end - begin, MADV_DONTNEED_LOCKED);
}

}  // namespace slabcached::cache
