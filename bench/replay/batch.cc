#include "bench/replay/batch.h"

namespace slabcached::bench::replay {

void ForgiveRepeatedMisses(Batch batch) {
  for (size_t i = 1; i < batch.size(); ++i) {
    Request& request = batch[i];
    if (!request.reads() || request.hit) continue;
    for (const Request& earlier : batch.first(i)) {
      if (earlier.key_hash != request.key_hash || earlier.operation == Operation::kTouch) continue;
      request.hit = earlier.stores() || earlier.hit || earlier.operation == Operation::kAdd ||
                    earlier.operation == Operation::kIncrement;
    }
  }
}

}  // namespace slabcached::bench::replay
