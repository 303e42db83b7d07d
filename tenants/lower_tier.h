// The one way to wait for an item that is elsewhere: on flash, in the process that is being
// replaced, or on another server.
//
// Before a command that depends on its key's item, the caller asks each of the tenant's tiers. If
// one gives an Errand, the caller sets the command aside, and sends for the keys of the commands
// behind it too. When the errand is done, or its time is up, the caller delivers it and runs the
// command as it would any other. So a fetch that fails is a miss, and no command knows of tiers.

#ifndef SLABCACHED_TENANTS_LOWER_TIER_H_
#define SLABCACHED_TENANTS_LOWER_TIER_H_

#include <array>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <utility>

#include "cache/requests.h"
#include "cache/types.h"

namespace slabcached::tenants {

// What a command wants of the item that its key has now.
enum class Need : uint8_t {
  kNothing,   // A plain set.
  kPresence,  // All but a value too long for a number: add, replace, cas, touch, delete, incr.
  kValue,     // A read.
  kRewrite,   // The value, to make the next one from: append, prepend, invalidation.
};

// Errands that go out together. Their caller is woken once, after the last. Safe from any thread.
class ErrandGroup {
 public:
  // `wake` may be empty.
  explicit ErrandGroup(std::function<void()> wake) : wake_(std::move(wake)) {}

  // The caller has made all of the group's errands.
  void Close() { Leave(); }

 private:
  friend class Errand;
  void Leave() {
    if (--open_ == 0 && wake_) wake_();
  }

  const std::function<void()> wake_;
  std::atomic<uint32_t> open_{1};
};

// One fetch, shared by the caller and the tier. A caller that has gone just lets go of it.
class Errand {
 public:
  explicit Errand(std::shared_ptr<ErrandGroup> group) : group_(std::move(group)) {
    ++group_->open_;
  }
  Errand(const Errand&) = delete;
  Errand& operator=(const Errand&) = delete;
  virtual ~Errand() = default;

  // For the tier, on any thread, whether or not it found the item.
  void Finish() {
    if (!done_.exchange(true)) group_->Leave();
  }
  bool done() const { return done_; }

  // The memory that it holds, or will when it is done. It is charged to the caller's buffers.
  virtual size_t footprint() const { return 0; }
  // On the caller's thread, just before the command. If it is not done, the time is up, and the
  // command must find a miss. A tier that leaves the value out of memory returns it, to last as
  // long as the errand. The key may have changed since the errand was made.
  virtual const cache::FetchedValue* Deliver(cache::Caller caller, cache::Key key) = 0;

 private:
  const std::shared_ptr<ErrandGroup> group_;
  std::atomic<bool> done_{false};
};

// Below one tenant's cache. Safe from any thread, and never blocks.
class LowerTier {
 public:
  virtual ~LowerTier() = default;

  // Null if the command can run now, as far as this tier goes. `need` is not kNothing.
  virtual std::shared_ptr<Errand> Request(cache::Caller caller, cache::Key key, Need need,
                                          const std::shared_ptr<ErrandGroup>& group) = 0;
  // Whether Request might give an errand. It runs before every such command, so it is quick.
  virtual bool MayHold(cache::Caller caller, cache::Key key, Need need) = 0;
  // The errands made since the last call can go out.
  virtual void Submit(cache::Caller caller) = 0;
  // How long a command waits for an errand; under five seconds.
  virtual std::chrono::milliseconds patience() const = 0;
  // Whether it takes items more slowly than it is given them, so that what can wait should.
  virtual bool behind() const { return false; }
};

// A tenant's tiers, in the order in which they are asked: what a peer gives may be a stub of an
// item on flash. Reading is safe from any thread; each level has one writer at a time.
class LowerTiers {
 public:
  enum Level : uint8_t { kPeer, kFlash };
  static constexpr size_t kLevels = 2;

  // The request path's one branch.
  bool any() const { return in_use_.load(std::memory_order_acquire) != 0; }
  // Null if the level is not in use.
  LowerTier* at(size_t level) const {
    return (in_use_.load(std::memory_order_acquire) >> level & 1) != 0 ? tiers_[level].get()
                                                                       : nullptr;
  }

  // A level is installed at most once, and is destroyed with the tenant, just before its cache. So
  // readers need no lock, and the tier must not own the tenant.
  void Install(Level level, std::shared_ptr<LowerTier> tier) { tiers_[level] = std::move(tier); }
  const std::shared_ptr<LowerTier>& installed(Level level) const { return tiers_[level]; }
  // A tier may still be asked for a moment after it has gone out of use.
  void SetInUse(Level level, bool in_use) {
    in_use ? in_use_ |= 1U << level : in_use_ &= ~(1U << level);
  }

 private:
  std::atomic<uint32_t> in_use_{0};
  std::array<std::shared_ptr<LowerTier>, kLevels> tiers_;
};

}  // namespace slabcached::tenants

#endif  // SLABCACHED_TENANTS_LOWER_TIER_H_
