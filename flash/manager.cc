#include "flash/manager.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <thread>
#include <utility>
#include <vector>

#include "base/alarm.h"
#include "base/mutex.h"
#include "base/thread_name.h"
#include "flash/tier/reclaimer.h"
#include "flash/tier/tier.h"

namespace slabcached::flash {
namespace {

using std::chrono::nanoseconds;
using tenants::LowerTiers;

// How often the budget is shared out while tenants write, and how often idle threads look for work.
constexpr std::chrono::milliseconds kTick(100);
constexpr std::chrono::seconds kIdleCheck(1);
// A crash loses the values that have waited, so a batch is written by then however small it is.
constexpr std::chrono::milliseconds kLongestWait(300);

// The tenants at one moment. It keeps them, and so their tiers, alive.
struct Roster {
  std::vector<std::shared_ptr<tenants::Tenant>> tenants;
  Tiers tiers;
  std::vector<Share*> shares;
};

}  // namespace

class Manager::Impl {
 public:
  Impl(const Settings& settings, std::unique_ptr<Device> device, tenants::Registry& registry,
       base::Log& log)
      : registry_(registry),
        log_(log),
        read_threads_(settings.read_threads),
        common_(std::make_shared<Common>(settings, std::move(device), registry.clock(), log,
                                         [alarm = writer_alarm_] { alarm->Ring(); })),
        reclaimer_(*common_, registry.clock(), log) {
    common_->budget.SetRate(settings.write_budget);
  }

  ~Impl() {
    LetGo();
    stopping_ = true;
    writer_alarm_->Ring();
    reclaimer_alarm_.Ring();
    for (std::thread& thread : threads_) thread.join();
    common_->readers.Stop();
  }

  void SetTenants(const Quotas& quotas) {
    base::MutexLock lock(change_mutex_);
    auto roster = std::make_shared<Roster>();
    roster->tenants = registry_.List();
    std::vector<Share*> newcomers;
    for (const std::shared_ptr<tenants::Tenant>& tenant : roster->tenants) {
      LowerTiers& levels = tenant->tiers();
      const bool is_new = levels.installed(LowerTiers::kFlash) == nullptr;
      if (is_new) levels.Install(LowerTiers::kFlash, std::make_shared<Tier>(common_, *tenant));
      auto& tier = static_cast<Tier&>(*levels.installed(LowerTiers::kFlash));
      roster->tiers[tier.share()->owner] = &tier;
      roster->shares.push_back(tier.share().get());
      if (is_new) newcomers.push_back(tier.share().get());
    }
    CountHeld(newcomers);
    SetQuotas(*roster, quotas);
    std::shared_ptr<const Roster> previous;  // Its tenants may end here, under no lock but ours.
    base::MutexLock roster_lock(roster_mutex_);
    previous = std::exchange(roster_, std::move(roster));
    reclaimer_alarm_.Ring();
  }

  void SetWriteBudget(uint64_t bytes_per_second) { common_->budget.SetRate(bytes_per_second); }

  absl::Status TakeOver() {
    base::MutexLock lock(change_mutex_);
    if (locked_) return absl::OkStatus();
    base::MutexLock reclaim_lock(reclaim_mutex_);
    SegmentLog& segments = common_->segments;
    if (absl::Status status = segments.device->Lock(); !status.ok()) return status;
    const absl::StatusOr<std::vector<SegmentEntry>> entries = segments.device->Load(log_);
    if (!entries.ok()) {
      segments.device->Unlock();
      if (!absl::IsUnavailable(entries.status())) return entries.status();
      log_.Error(std::string(entries.status().message()) + "; the server runs without its flash");
      return absl::OkStatus();
    }
    segments.table.Load(*entries);
    CountHeld(roster()->shares);
    segments.appender.Start();
    unallocated_ = locked_ = true;
    writer_alarm_->Ring();
    return absl::OkStatus();
  }

  void EndInheriting() {
    if (common_->inheriting.exchange(false)) reclaimer_alarm_.Ring();
  }

  void LetGo() {
    base::MutexLock lock(change_mutex_);
    if (!locked_.exchange(false)) return;
    base::MutexLock reclaim_lock(reclaim_mutex_);
    common_->segments.appender.Stop();
    common_->segments.device->Unlock();
  }

  void Start() {
    base::MutexLock lock(change_mutex_);
    if (!threads_.empty()) return;
    common_->readers.Start(read_threads_);
    threads_.emplace_back([this] { RunWriter(); });
    threads_.emplace_back([this] { RunReclaimer(); });
  }

  void RunOnce() {
    Allocate();
    common_->readers.RunWaiting();
    Refill();
    do {
      common_->segments.appender.WriteBatches(nanoseconds(0));
    } while (Reclaim());
  }

 private:
  std::shared_ptr<const Roster> roster() const {
    base::MutexLock lock(roster_mutex_);
    return roster_;
  }

  void CountHeld(const std::vector<Share*>& shares) const {
    if (shares.empty()) return;
    absl::flat_hash_map<uint64_t, uint32_t> held;
    for (const uint64_t owner : common_->segments.table.ListOwners()) ++held[owner];
    for (Share* share : shares) share->held = held[share->owner];
  }

  void SetQuotas(const Roster& roster, const Quotas& quotas) const {
    const uint64_t segments = common_->segments.table.size();
    const uint64_t segment_size = common_->segments.device->segment_size();
    std::vector<Quota> given;
    uint64_t reserved = 1;
    for (const std::shared_ptr<tenants::Tenant>& tenant : roster.tenants) {
      const auto found = quotas.find(tenant->name());
      given.push_back(found != quotas.end() ? found->second : Quota{});
      reserved += RoundUp(given.back().reserve, segment_size) / segment_size;
    }
    // Some segments must be anyone's, or none could be kept free.
    const uint64_t reservable = segments - Reclaimer::FreeWanted(segments, given.size());
    for (size_t i = 0; i < given.size(); ++i) {
      const auto& [reserve, limit] = given[i];
      Share& share = *roster.shares[i];
      share.reserve =
          RoundUp(reserve, segment_size) / segment_size * std::min(reservable, reserved) / reserved;
      // With fewer than three, it would lose nearly all that it has for each new segment.
      const uint64_t most =
          std::clamp<uint64_t>(limit.value_or(UINT64_MAX) / segment_size, 3, segments);
      if (limit != 0) roster.tenants[i]->tiers().SetInUse(LowerTiers::kFlash, true);
      share.limit = limit == 0 ? 0 : most;
    }
  }

  void Allocate() {
    if (unallocated_.exchange(false)) common_->segments.device->Allocate(log_);
  }

  void Refill() {
    const nanoseconds now = registry_.clock().Monotonic();
    const std::shared_ptr<const Roster> tenants = roster();
    for (Share* share : tenants->shares) {
      if (share->unpaid_bytes != 0) common_->budget.Spend(*share, share->unpaid_bytes.exchange(0));
    }
    writers_ = common_->budget.Refill(tenants->shares, now - std::exchange(refilled_at_, now));
  }

  bool Reclaim() {
    const std::shared_ptr<const Roster> tenants = roster();
    base::MutexLock lock(reclaim_mutex_);
    return locked_ && !common_->inheriting &&
           reclaimer_.Step(tenants->tiers, writers_, [this] { return locked_.load(); });
  }

  void RunWriter() {
    base::SetThreadName("flash-writer");
    SegmentLog& segments = common_->segments;
    for (uint32_t free = 0; !stopping_;) {
      Allocate();
      if (registry_.clock().Monotonic() - refilled_at_ >= kTick) Refill();
      segments.appender.WriteBatches(kLongestWait);
      if (std::exchange(free, segments.table.free()) != segments.table.free())
        reclaimer_alarm_.Ring();
      writer_alarm_->Wait(writers_ == 0 && segments.appender.idle() ? kIdleCheck : kTick);
    }
  }

  void RunReclaimer() {
    base::SetThreadName("flash-reclaimer");
    while (!stopping_) {
      if (!Reclaim()) reclaimer_alarm_.Wait(writers_ == 0 ? kIdleCheck : kTick);
    }
  }

  tenants::Registry& registry_;
  base::Log& log_;
  const uint32_t read_threads_;
  // The tiers may ring it after the manager has gone.
  const std::shared_ptr<base::Alarm> writer_alarm_ = std::make_shared<base::Alarm>();
  base::Alarm reclaimer_alarm_;
  const std::shared_ptr<Common> common_;

  std::atomic<bool> locked_{false};
  std::atomic<bool> unallocated_{false};
  std::atomic<bool> stopping_{false};
  std::atomic<size_t> writers_{0};
  nanoseconds refilled_at_{0};  // The writer's own.
  std::vector<std::thread> threads_;

  // In the order of locking.
  base::Mutex change_mutex_;
  base::Mutex reclaim_mutex_;
  Reclaimer reclaimer_ ABSL_GUARDED_BY(reclaim_mutex_);
  mutable base::Mutex roster_mutex_;
  std::shared_ptr<const Roster> roster_ ABSL_GUARDED_BY(roster_mutex_) = std::make_shared<Roster>();
};

absl::Status Manager::Validate(const Settings& settings) {
  return Device::SegmentSizeFor(settings).status();
}

absl::StatusOr<std::unique_ptr<Manager>> Manager::Open(const Settings& settings,
                                                       tenants::Registry& registry, base::Log& log,
                                                       const DiskOpener& open) {
  absl::StatusOr<std::unique_ptr<Device>> device = Device::Open(settings, open);
  if (!device.ok()) return device.status();
  return std::unique_ptr<Manager>(
      new Manager(std::make_unique<Impl>(settings, *std::move(device), registry, log)));
}

Manager::Manager(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Manager::~Manager() = default;

void Manager::SetTenants(const Quotas& quotas) { impl_->SetTenants(quotas); }
void Manager::SetWriteBudget(uint64_t bytes_per_second) { impl_->SetWriteBudget(bytes_per_second); }
absl::Status Manager::TakeOver() { return impl_->TakeOver(); }
void Manager::EndInheriting() { impl_->EndInheriting(); }
void Manager::LetGo() { impl_->LetGo(); }
void Manager::Start() { impl_->Start(); }
void Manager::RunOnce() { impl_->RunOnce(); }

}  // namespace slabcached::flash
