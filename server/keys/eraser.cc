#include "server/keys/eraser.h"

#include <algorithm>
#include <chrono>

#include "absl/strings/str_format.h"
#include "base/random.h"
#include "base/thread_name.h"
#include "server/keys/walk.h"

namespace slabcached::keys {
namespace {

using State = Deletion::State;

constexpr std::chrono::milliseconds kNap(20);

absl::Status Stopping() {
  return absl::UnavailableError("the server is stopping; delete again after its start");
}

std::string NewId() { return absl::StrFormat("%016x", base::RandomWord()); }

}  // namespace

absl::Status Eraser::CheckNotWarming(const std::string& tenant) const {
  const std::vector<std::string> warming = warmer_.active();
  if (std::find(warming.begin(), warming.end(), tenant) == warming.end()) return absl::OkStatus();
  return absl::FailedPreconditionError(
      "the tenant is being warmed, so its source would bring the keys back; first run `slabctl "
      "tenants warm " +
      tenant + " --stop`");
}

absl::StatusOr<Deletion> Eraser::Start(const std::string& tenant, const std::string& prefix) {
  if (prefix.empty()) {
    return absl::InvalidArgumentError("the prefix is empty; to drop all keys, flush the tenant");
  }
  if (prefix.size() > cache::kMaxKeySize) {
    return absl::InvalidArgumentError("the prefix is longer than any key");
  }
  const std::shared_ptr<tenants::Tenant> found = registry_.Find(tenant);
  if (found == nullptr) return tenants::NoSuchTenant(tenant);
  if (absl::Status status = CheckNotWarming(tenant); !status.ok()) return status;

  base::MutexLock lock(mutex_);
  if (stopped_) return Stopping();
  if (jobs_.size() == kMostDeletions) {
    if (!jobs_.front().deletion.over()) {
      return absl::ResourceExhaustedError("too many deletions are waiting; try again");
    }
    jobs_.pop_front();
  }
  jobs_.push_back({{NewId(), tenant, prefix}, found});
  if (!thread_.joinable()) thread_ = std::thread([this] { Run(); });
  changed_.NotifyAll();
  return jobs_.back().deletion;
}

std::vector<Deletion> Eraser::List(std::string_view tenant) const {
  base::MutexLock lock(mutex_);
  std::vector<Deletion> deletions;
  for (auto job = jobs_.rbegin(); job != jobs_.rend(); ++job) {
    if (job->deletion.tenant == tenant) deletions.push_back(job->deletion);
  }
  return deletions;
}

bool Eraser::busy() const {
  base::MutexLock lock(mutex_);
  return !jobs_.empty() && !jobs_.back().deletion.over();
}

void Eraser::Stop() {
  std::thread thread;
  {
    base::MutexLock lock(mutex_);
    stopped_ = true;
    thread.swap(thread_);
    changed_.NotifyAll();
  }
  if (thread.joinable()) thread.join();
}

void Eraser::Run() {
  base::SetThreadName("keys-delete");
  for (;;) {
    Job* job = nullptr;
    {
      base::MutexLock lock(mutex_);
      while (jobs_.back().deletion.over()) {
        if (stopped_) return;
        changed_.Wait(mutex_);
      }
      job = &*std::find_if(jobs_.begin(), jobs_.end(),
                           [](const Job& each) { return !each.deletion.over(); });
    }
    const absl::Status status = Erase(*job);
    // The prefix is a user's data, like a key.
    Deletion& deletion = job->deletion;
    const std::string told = absl::StrFormat("the admin API deleted %d keys of %s by their prefix",
                                             deletion.deleted, deletion.tenant);
    if (status.ok()) {
      log_.Info(told);
    } else {
      log_.Warning(told + ", and did not finish: " + std::string(status.message()));
    }
    base::MutexLock lock(mutex_);
    deletion.state = status.ok() ? State::kDone : State::kFailed;
    deletion.error = std::string(status.message());
  }
}

// Only this thread changes a job, so it reads without the lock.
absl::Status Eraser::Erase(Job& job) {
  Deletion& deletion = job.deletion;
  for (bool restoring = true; restoring;) {
    restoring = snapshots_ != nullptr && snapshots_->restoring();
    base::MutexLock lock(mutex_);
    if (stopped_) return Stopping();
    if (restoring) changed_.WaitFor(mutex_, kNap);
  }
  absl::Status removed = absl::NotFoundError("the tenant has been removed");
  const std::shared_ptr<tenants::Tenant> tenant = job.tenant.lock();
  if (tenant == nullptr) return removed;

  cache::Cache& cache = tenant->cache();
  std::vector<std::string> keys;
  const auto visit = [&](const cache::ItemView& item) {
    if (item.key().starts_with(deletion.prefix)) keys.emplace_back(item.key());
  };
  for (Walk walk(cache); walk.Step(visit); keys.clear()) {
    const cache::Caller caller = cache.Now(lane_);
    uint64_t deleted = 0;
    for (const std::string& key : keys) deleted += cache.Delete(caller, cache.Hash(key)).ok();
    if (tenant->removed()) return removed;
    base::MutexLock lock(mutex_);
    deletion.state = State::kDeleting;
    deletion.share = walk.share();
    deletion.deleted += deleted;
    if (stopped_) return Stopping();
  }
  // No walk sees the copies that a restore has left out. This also writes the journal.
  if (snapshots_ != nullptr && !snapshots_->VoidOrphans({deletion.tenant})) {
    return absl::InternalError(
        "the snapshot can be neither written nor dropped, so a restart may bring the keys back");
  }
  return CheckNotWarming(deletion.tenant);
}

}  // namespace slabcached::keys
