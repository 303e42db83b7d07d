#include "server/protocol/accounts/sampler.h"

#include <algorithm>
#include <string>

namespace slabcached::protocol {

void Sampler::Start(RequestSample& sample) {
  sample.requests.reserve(kMostRequests);
  base::MutexLock lock(mutex_);
  samples_.push_back(&sample);
  UpdateHighestLot();
}

void Sampler::Stop(RequestSample& sample) {
  base::MutexLock lock(mutex_);
  std::erase(samples_, &sample);
  UpdateHighestLot();
}

bool Sampler::running() const {
  base::MutexLock lock(mutex_);
  return !samples_.empty();
}

void Sampler::Note(uint32_t lot, std::string_view key, RequestSample::Use use, size_t value_bytes) {
  base::MutexLock lock(mutex_);
  for (RequestSample* sample : samples_) {
    if (sample->requests.size() == kMostRequests) {
      const uint32_t highest = sample->highest_lot /= 2;
      std::erase_if(sample->requests, [highest](const auto& each) { return each.lot > highest; });
      UpdateHighestLot();
    }
    if (lot > sample->highest_lot || sample->requests.size() == kMostRequests) continue;
    sample->requests.push_back({std::string(key), use, static_cast<uint32_t>(value_bytes), lot});
  }
}

void Sampler::UpdateHighestLot() {
  uint32_t highest = 0;
  for (const RequestSample* sample : samples_) highest = std::max(highest, sample->highest_lot);
  highest_lot_.store(highest, std::memory_order_relaxed);
}

}  // namespace slabcached::protocol
