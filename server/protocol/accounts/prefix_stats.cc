#include "server/protocol/accounts/prefix_stats.h"

#include "server/protocol/wire/encoding.h"
#include "server/protocol/wire/format.h"

namespace slabcached::protocol {

void PrefixStats::Count(std::string_view key, Use use) {
  const size_t end = key.find(delimiter_);
  if (end == std::string_view::npos) return;
  const std::string_view prefix = key.substr(0, end);
  base::MutexLock lock(mutex_);
  auto found = counts_.find(prefix);
  if (found == counts_.end()) {
    if (counts_.size() == kMaxPrefixes || bytes_ + prefix.size() > kMaxBytes) return;
    bytes_ += prefix.size();
    found = counts_.emplace(prefix, Counts()).first;
  }
  Counts& counts = found->second;
  counts.gets += use == Use::kMiss || use == Use::kHit;
  counts.hits += use == Use::kHit;
  counts.sets += use == Use::kSet;
  counts.deletes += use == Use::kDelete;
}

void PrefixStats::Clear() {
  base::MutexLock lock(mutex_);
  counts_.clear();
  bytes_ = 0;
}

std::string PrefixStats::Dump() const {
  std::string text;
  base::MutexLock lock(mutex_);
  for (const auto& [prefix, counts] : counts_) {
    text +=
        Concat("PREFIX ", IsPlainWord(prefix) ? prefix : UriEncode(prefix), " get ", counts.gets,
               " hit ", counts.hits, " set ", counts.sets, " del ", counts.deletes, "\r\n");
  }
  return text + "END\r\n";
}

}  // namespace slabcached::protocol
