#ifndef SLABCACHED_FLASH_TIER_READERS_H_
#define SLABCACHED_FLASH_TIER_READERS_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <thread>
#include <vector>

#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "flash/log/complaints.h"
#include "flash/log/segment_log.h"
#include "tenants/lower_tier.h"

namespace slabcached::flash {

// How long a command waits for the disk.
inline constexpr std::chrono::milliseconds kPatience(1000);

// The errand for one value.
class Read : public tenants::Errand {
 public:
  // What the record must be.
  struct Wanted {
    std::shared_ptr<Share> share;
    Place place;
    uint64_t serial = 0;  // Of its segment.
    std::string key;
    uint64_t cas = 0;
    uint32_t value_size = 0;
  };

  Read(std::shared_ptr<tenants::ErrandGroup> group, Wanted wanted)
      : Errand(std::move(group)), wanted_(std::move(wanted)) {}

  size_t footprint() const override;

 protected:
  enum class Result : uint8_t { kSkipped, kFound, kLost };

  // Once it is done.
  Result result() const { return result_; }
  std::string_view value() const { return value_; }

 private:
  friend class Readers;

  uint64_t size() const { return wanted_.place.RecordSize(wanted_.key.size(), wanted_.value_size); }

  const Wanted wanted_;
  std::chrono::nanoseconds asked_at_{};
  Result result_ = Result::kSkipped;
  Buffer bytes_;
  std::string_view value_;
};

// A few threads that read values in batches, so that no worker waits for the disk. Of the tenants
// that wait, the one that has had least goes next. Safe from any thread.
class Readers {
 public:
  Readers(SegmentLog& segments, const base::Clock& clock, base::Log& log)
      : segments_(segments), clock_(clock), failures_(clock, log), stalls_(clock, log) {}
  ~Readers() { Stop(); }

  // For one thread. After Stop, reads finish unread.
  void Start(uint32_t threads);
  void Stop();

  // False if the tenant has too many waiting, or the disk has stopped answering. It may wait until
  // Submit.
  bool Add(std::shared_ptr<Read> read);
  void Submit();
  // Does the waiting reads on this thread.
  void RunWaiting();

 private:
  using Batch = std::vector<std::shared_ptr<Read>>;

  struct Queue {
    std::deque<std::shared_ptr<Read>> reads;
    uint64_t served = 0;
  };

  void Run();
  std::shared_ptr<Read> Next() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Batch NextBatch() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Perform(const Batch& batch);
  // Gives it a buffer, and says what must be read into that, unless the record is still in memory.
  std::optional<SegmentRead> Prepare(Read& read) const;
  bool Decode(Read& read);

  SegmentLog& segments_;
  const base::Clock& clock_;
  Complaints failures_;
  Complaints stalls_;
  std::vector<std::thread> threads_;

  // Reads that have been added and not finished, and since when none has been.
  std::atomic<uint64_t> unfinished_{0};
  std::atomic<std::chrono::nanoseconds> progress_at_{};

  base::Mutex mutex_;
  base::CondVar work_;
  // Of the tenants that wait.
  std::map<const Share*, Queue> queues_ ABSL_GUARDED_BY(mutex_);
  uint64_t served_ ABSL_GUARDED_BY(mutex_) = 0;
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_TIER_READERS_H_
