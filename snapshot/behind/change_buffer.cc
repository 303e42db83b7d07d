#include "snapshot/behind/change_buffer.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace slabcached::snapshot {

void ChangeBuffer::Replace(Chunk& chunk) {
  {
    base::SpinGuard guard(lock_);
    if (!chunk.empty() && full_.chunks.size() >= max_chunks_) {
      full_.overflowed = true;
    } else {
      if (!chunk.empty()) full_.chunks.push_back(std::exchange(chunk, {}));
      if (!spare_.empty()) {
        chunk.swap(spare_.back());
        spare_.pop_back();
      }
    }
  }
  chunk.clear();
  chunk.reserve(kChunk);
}

void ChangeBuffer::Recycle(std::vector<Chunk> chunks) {
  if (chunks.size() > kMostSpareChunks) chunks.resize(kMostSpareChunks);
  base::SpinGuard guard(lock_);
  spare_.swap(chunks);
}

ChangeBuffer::Batch ChangeBuffer::Take() {
  // The lanes come first, so that a chunk that fills meanwhile is found among the full ones.
  std::vector<Chunk> partial;
  partial.reserve(lanes_.size());
  for (Lane& lane : lanes_) {
    base::SpinGuard guard(lane.lock);
    if (!lane.chunk.empty()) partial.push_back(std::exchange(lane.chunk, {}));
  }
  Batch batch;
  {
    base::SpinGuard guard(lock_);
    std::swap(batch, full_);
  }
  std::move(partial.begin(), partial.end(), std::back_inserter(batch.chunks));
  return batch;
}

}  // namespace slabcached::snapshot
