#include "tenants/maintenance.h"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <thread>
#include <utility>

#include "base/cpu_time.h"
#include "base/mutex.h"
#include "base/thread_name.h"
#include "cache/housekeeper.h"
#include "tenants/crawl_pacer.h"
#include "tenants/packing_rota.h"
#include "tenants/page_broker.h"
#include "tenants/rebalancer.h"

namespace slabcached::tenants {

namespace {

using base::ThreadCpuTime;
using std::chrono::nanoseconds;

// How often idle threads look for work that rings no alarm, such as items that have expired.
constexpr std::chrono::seconds kIdleCheck(1);
// The maintainer rests at least this long between bouts, and longer when there are many classes.
constexpr std::chrono::milliseconds kShortestRest(4);
constexpr std::chrono::microseconds kRestPerClass(20);

// Counting ages takes at most a tenth of a core, however fast the pool turns over, and a hundredth
// while nothing is read.
constexpr int kRestPerReview = 10;
constexpr int kRestPerReviewWithoutReads = 100;

// The packer takes at most this part of a core, and can save up so much for a burst.
constexpr int kPackerDivisor = 4;
constexpr std::chrono::milliseconds kPackerBurst(200);
// A tenant's turn, and what a round costs for each tenant even if it has no work.
constexpr std::chrono::microseconds kPackerTurn(500);
constexpr nanoseconds kPackerLook(100);
// It looks for work often while it has lately had some, and otherwise when memory is short.
constexpr std::chrono::milliseconds kPackerBusyRest(2);
constexpr std::chrono::milliseconds kPackerQuietRest(40);

// The horizons should be set before the first eviction.
bool NearlyFull(size_t pages, size_t most) { return pages >= most - most / 8; }

}  // namespace

class Maintenance::Workers {
 public:
  explicit Workers(Registry& registry)
      : clock_(registry.clock()),
        broker_(registry.broker()),
        rebalancer_(broker_),
        rota_(broker_, clock_) {}

  void Start() {
    if (maintainer_.joinable()) return;
    stopping_ = false;
    paced_ = true;
    maintainer_ = std::thread([this] { RunMaintainer(); });
    crawler_ = std::thread([this] { RunCrawler(); });
    packer_ = std::thread([this] { RunPacker(); });
  }

  void Stop() {
    if (!maintainer_.joinable()) return;
    {
      base::MutexLock lock(mutex_);
      stopping_ = true;
      stopped_.NotifyAll();
    }
    broker_.maintainer_alarm().Ring();
    packer_alarm_.Ring();
    maintainer_.join();
    crawler_.join();
    packer_.join();
    paced_ = false;
  }

  void Crawl(CrawlPacer& pacer) {
    pacer.BeginRound(clock_.Monotonic());
    const std::shared_ptr<const TenantList> tenants = broker_.holders();
    for (const std::shared_ptr<Tenant>& tenant : *tenants) {
      if (pacer.Resting(tenant->name())) continue;
      cache::Cache& cache = tenant->cache();
      const cache::Crawler::Work work =
          cache.housekeeper().Crawl(cache.Now(), [this] { return !stopping_; });
      pacer.Record(tenant->name(), work);
      if (work.freed != 0) broker_.maintainer_alarm().Ring();
    }
  }

  // Does one short step of each kind of work. True if there is more.
  bool Maintain(bool may_plan) {
    const cache::Tick now = cache::CurrentTick(clock_);
    bool more = broker_.EnforceLimits(now);
    broker_.DropEmptyLeavers();
    const std::shared_ptr<const TenantList> tenants = broker_.holders();
    for (const std::shared_ptr<Tenant>& tenant : *tenants) {
      cache::Housekeeper& housekeeper = tenant->cache().housekeeper();
      if (!housekeeper.TakeCall()) continue;
      more |= housekeeper.Maintain(now);
      short_of_pages_ |= NearlyFull(broker_.pool().used_pages(), broker_.pool().total_pages()) ||
                         NearlyFull(tenant->account().held(), tenant->account().max_pages());
    }
    if (short_of_pages_) packer_alarm_.Ring();
    if (may_plan && short_of_pages_ && broker_.evicts() && !rebalancer_.has_plan()) {
      short_of_pages_ = false;
      ReviewHorizons(now);
      classes_ = rebalancer_.Plan();
    }
    return rebalancer_.MoveOne(now) || more;
  }

  // Each tenant does all that it has to, so that what is done does not depend on real time.
  bool PackAll() {
    return rota_.Round(nanoseconds::max(), [] { return true; });
  }

 private:
  void ReviewHorizons(cache::Tick now) {
    // Without the threads, what is done must not depend on real time.
    if (!paced_) return rebalancer_.ReviewHorizons(now);
    const auto start = std::chrono::steady_clock::now();
    if (start < next_review_) return;
    const nanoseconds cpu_before = ThreadCpuTime();
    rebalancer_.ReviewHorizons(now);
    next_review_ =
        start + (ThreadCpuTime() - cpu_before) *
                    (rebalancer_.saw_reads() ? kRestPerReview : kRestPerReviewWithoutReads);
  }

  void RunMaintainer() {
    base::SetThreadName("maintainer");
    auto next_plan = std::chrono::steady_clock::now();
    while (!stopping_) {
      const nanoseconds rest = std::max<nanoseconds>(kShortestRest, classes_ * kRestPerClass);
      const bool may_plan = std::chrono::steady_clock::now() >= next_plan;
      if (may_plan) next_plan = std::chrono::steady_clock::now() + rest;
      if (Maintain(may_plan)) {
        // On a busy machine, a worker should not wait for more than one step.
        std::this_thread::yield();
      } else {
        Rest(kShortestRest);
        broker_.maintainer_alarm().Wait(kIdleCheck);
      }
    }
  }

  void RunCrawler() {
    base::SetThreadName("crawler");
    CrawlPacer pacer;
    while (!stopping_) {
      Crawl(pacer);
      Rest(kIdleCheck);
    }
  }

  void RunPacker() {
    using Clock = std::chrono::steady_clock;
    base::SetThreadName("packer");
    nanoseconds used = ThreadCpuTime();
    Clock::time_point paid_until = Clock::now() - kPackerBurst * kPackerDivisor;
    const auto keep_to_budget = [&] {
      const nanoseconds before = std::exchange(used, ThreadCpuTime());
      const Clock::time_point now = Clock::now();
      paid_until = std::max(paid_until, now - kPackerBurst * kPackerDivisor) +
                   (used - before) * kPackerDivisor;
      if (paid_until > now) Rest(paid_until - now);
      return !stopping_;
    };
    for (Clock::time_point busy_until; keep_to_budget();) {
      const nanoseconds look = kPackerLook * broker_.holders()->size();
      if (rota_.Round(std::max<nanoseconds>(kPackerTurn, 10 * look), keep_to_budget)) {
        busy_until = Clock::now() + kPackerQuietRest * 4;
      } else if (Clock::now() < busy_until) {
        Rest(std::max<nanoseconds>(kPackerBusyRest, 50 * look));
      } else {
        Rest(std::max<nanoseconds>(kPackerQuietRest, 200 * look));
        packer_alarm_.Wait(kIdleCheck);
      }
    }
  }

  void Rest(nanoseconds time) {
    base::MutexLock lock(mutex_);
    if (!stopping_) stopped_.WaitFor(mutex_, time);
  }

  const base::Clock& clock_;
  PageBroker& broker_;
  // The maintainer's own.
  Rebalancer rebalancer_;
  bool short_of_pages_ = false;
  size_t classes_ = 0;
  bool paced_ = false;
  std::chrono::steady_clock::time_point next_review_;

  // The packer's own.
  PackingRota rota_;

  base::Alarm packer_alarm_;
  std::atomic<bool> stopping_{false};
  base::Mutex mutex_;
  base::CondVar stopped_;
  std::thread maintainer_;
  std::thread crawler_;
  std::thread packer_;
};

Maintenance::Maintenance(Registry& registry) : workers_(std::make_unique<Workers>(registry)) {}

Maintenance::~Maintenance() { Stop(); }

void Maintenance::Start() { workers_->Start(); }

void Maintenance::Stop() { workers_->Stop(); }

void Maintenance::RunOnce() {
  CrawlPacer rested;
  workers_->Crawl(rested);
  for (bool first = true; workers_->Maintain(first); first = false) {
  }
  workers_->PackAll();
}

}  // namespace slabcached::tenants
