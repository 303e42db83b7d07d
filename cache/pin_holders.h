#ifndef SLABCACHED_CACHE_PIN_HOLDERS_H_
#define SLABCACHED_CACHE_PIN_HOLDERS_H_

#include <cstdint>

#include "absl/functional/function_ref.h"
#include "cache/page_source.h"

namespace slabcached::cache {

// Whoever keeps ItemHandles for as long as someone else pleases, such as replies to slow clients.
// A pinned page cannot move, so a write that finds no other page asks for pins back. Called from
// any writer's thread, where releasing a handle is allowed.
class PinHolders {
 public:
  enum class Need : uint8_t {
    kIfHarmless,  // Only where the values can be copied.
    kAtAnyCost,   // Even if they must be thrown away.
  };
  // Says by its ItemHandle::source whether a pin is in the way.
  using Filter = absl::FunctionRef<bool(const PageSource&)>;

  virtual ~PinHolders() = default;
  // Makes one holder with such a pin release all its handles. False if there is none.
  virtual bool ReleaseOne(Filter in_the_way, Need need) = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_PIN_HOLDERS_H_
