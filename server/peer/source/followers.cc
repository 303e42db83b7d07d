#include "server/peer/source/followers.h"

#include <optional>
#include <utility>
#include <vector>

#include "cache/skim.h"
#include "snapshot/format/encoding.h"

namespace slabcached::peer {
namespace {

constexpr size_t kMostFollowers = 4;
// For each follower.
constexpr size_t kMostChangedBytes = size_t{2} << 20;

}  // namespace

class Followers::Hub final : public cache::ChangeObserver {
 public:
  void OnChange(cache::Caller, std::string_view key) override {
    base::SpinGuard guard(lock_);
    for (Changes* changes : followers_) {
      changes->all |= changes->keys.size() >= kMostChangedBytes;
      if (!changes->all) snapshot::AppendText(changes->keys, key);
    }
  }
  void OnFlush(cache::Caller caller, cache::Tick at) override {
    base::SpinGuard guard(lock_);
    for (Changes* changes : followers_) changes->all |= at <= caller.now;
  }

  bool Add(Changes& changes) {
    base::SpinGuard guard(lock_);
    if (followers_.size() == kMostFollowers) return false;
    followers_.push_back(&changes);
    return true;
  }
  // Returns whether any are left.
  bool Remove(Changes& changes) {
    base::SpinGuard guard(lock_);
    std::erase(followers_, &changes);
    return !followers_.empty();
  }
  Changes Take(Changes& changes) {
    base::SpinGuard guard(lock_);
    return std::exchange(changes, {});
  }

 private:
  base::SpinLock lock_;
  std::vector<Changes*> followers_ ABSL_GUARDED_BY(lock_);
};

class Followers::LiveSupply final : public Supply {
 public:
  LiveSupply(std::shared_ptr<tenants::Tenant> followed, Followers& followers, Hub& hub,
             std::unique_ptr<Changes> changes)
      : Supply(std::move(followed)),
        followers_(followers),
        hub_(hub),
        changes_(std::move(changes)) {}

  ~LiveSupply() override {
    base::MutexLock lock(followers_.mutex_);
    if (hub_.Remove(*changes_)) return;
    tenant().cache().SetChangeObserver(nullptr);
    followers_.hubs_.erase(&tenant());
  }

  bool hands_over() const override { return false; }

  void Get(cache::Caller caller, cache::Key key, const cache::FetchedValue* fetched,
           cache::ItemVisitor visit) override {
    tenant().cache().Fetch(
        caller, key, {.kind = cache::FetchRequest::Kind::kPeek, .bump = false, .fetched = fetched},
        [&](const cache::ItemView& item, const cache::FetchEffect&) { visit(item); });
  }

  bool Step(cache::Tick now, cache::ItemVisitor visit) override {
    if (use_ != cache::Use::kNever) {
      if (!skim_) skim_.emplace(tenant().cache(), use_);
      if (skim_->Step(now, visit)) return true;
      skim_.reset();
      use_ = use_ == cache::Use::kOften ? cache::Use::kOnce : cache::Use::kNever;
      if (use_ == cache::Use::kNever) cursor_ = tenant().cache().NewCursor();
      return true;
    }
    const auto visit_unsent = [&](const cache::ItemView& item) {
      const cache::ItemInfo& info = item.info();
      // One that has been used meanwhile may have been colder when the skims came by.
      if (cache::UseOf(info.active, info.segment, info.fetched) == cache::Use::kNever ||
          info.idle_seconds <= (now - began_) / cache::kTicksPerSecond + 1) {
        visit(item);
      }
    };
    if (cursor_ != nullptr && !cursor_->Step(now, visit_unsent)) cursor_.reset();
    return cursor_ != nullptr;
  }

  void Rewind(cache::Tick now) override {
    cursor_.reset();
    skim_.reset();
    use_ = cache::Use::kOften;
    began_ = now;
  }

  Changes TakeChanges(cache::Caller caller) override {
    // A delayed flush happens only when something looks.
    cache::Cache& cache = tenant().cache();
    if (cache.pending_flush()) cache.Holds(caller, cache.Hash(" "));
    return hub_.Take(*changes_);
  }

 private:
  Followers& followers_;
  Hub& hub_;
  const std::unique_ptr<Changes> changes_;
  std::unique_ptr<cache::Cursor> cursor_;
  std::optional<cache::Skim> skim_;
  cache::Use use_ = cache::Use::kOften;
  cache::Tick began_ = 0;
};

Followers::Followers() = default;
Followers::~Followers() = default;

absl::StatusOr<std::unique_ptr<Supply>> Followers::Follow(std::shared_ptr<tenants::Tenant> tenant) {
  // It would give too little, and two that followed each other would void every write.
  if (tenant->tiers().at(tenants::LowerTiers::kPeer) != nullptr) {
    return absl::UnavailableError("the tenant is itself being warmed or upgraded");
  }
  base::MutexLock lock(mutex_);
  std::unique_ptr<Hub>& hub = hubs_[tenant.get()];
  if (hub == nullptr) {
    hub = std::make_unique<Hub>();
    tenant->cache().SetChangeObserver(hub.get());
  }
  auto changes = std::make_unique<Changes>();
  if (!hub->Add(*changes)) {
    return absl::UnavailableError("too many servers are warming from the tenant");
  }
  return std::make_unique<LiveSupply>(std::move(tenant), *this, *hub, std::move(changes));
}

}  // namespace slabcached::peer
