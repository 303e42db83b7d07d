#ifndef SLABCACHED_FLASH_LOG_APPENDER_H_
#define SLABCACHED_FLASH_LOG_APPENDER_H_

#include <atomic>
#include <chrono>
#include <cstdint>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/clock.h"
#include "base/log.h"
#include "base/mutex.h"
#include "flash/log/buffer.h"
#include "flash/log/complaints.h"
#include "flash/log/device.h"
#include "flash/log/place.h"
#include "flash/log/record.h"
#include "flash/log/segment_table.h"
#include "flash/log/share.h"

namespace slabcached::flash {

// Adds records to each tenant's open segment. They gather in batches, in a bounded amount of
// memory, which another thread writes. Safe from any thread; only the two that say so wait for the
// disk.
class Appender {
 public:
  enum class Purpose : uint8_t {
    kSpill,
    kRescue,  // It makes room, so it may use the last free segment, and any memory.
  };

  // `wake` is called when there is a batch to write, or a segment fewer is free.
  Appender(Device& device, SegmentTable& table, const base::Clock& clock, base::Log& log,
           std::function<void()> wake);

  // Whether a spill of a record of this size would find room now. It takes no lock.
  bool HasRoom(const Share& share, uint64_t size) const;
  std::optional<Place> Append(const std::shared_ptr<Share>& share, const Record& record,
                              Purpose purpose);
  // If the record at `place` is not on the disk yet, copies as much as there is from its start.
  bool CopyUnwritten(const Place& place, std::span<char> into) const;

  // Waits for the disk. Writes the batches that are full, and those that are at least `age` old.
  void WriteBatches(std::chrono::nanoseconds age);
  // Ends the open segments of the tenants for which `ends` holds, given how long they have been
  // idle.
  void EndSegments(const std::function<bool(const Share&, std::chrono::nanoseconds idle)>& ends);
  // After a write that failed, it takes no record for a while.
  bool resting() const { return resting_; }
  // Several batches wait for the disk. Open ones do not count: many tenants have many, however fast
  // it is.
  bool behind() const;
  bool idle() const { return buffered_ == 0; }

  void Start();
  // Waits for the disk. Afterwards every segment is sealed, and nothing is written.
  void Stop();

 private:
  // Whole blocks of one segment. The first may repeat the end of the batch before.
  struct Batch {
    std::shared_ptr<Share> share;
    SegmentId segment = 0;
    SegmentEntry entry;
    uint64_t start = 0;  // In the segment, as are the next two.
    uint64_t first_record = 0;
    uint64_t end = 0;
    Buffer bytes;
    std::chrono::nanoseconds begun_at{};
    bool closed = false;
    bool seals = false;  // It is its segment's last.
  };

  // A tenant's open segment.
  struct Head {
    std::shared_ptr<Share> share;
    SegmentId segment = 0;
    SegmentEntry entry;
    uint64_t end = 0;
    std::chrono::nanoseconds used_at{};
    Batch* batch = nullptr;
    std::string last_block{};  // While it has no batch: the part that is in use.
  };
  using Heads = std::map<const Share*, Head>;

  bool HasMemory(const Share& share) const;
  Head* HeadFor(const std::shared_ptr<Share>& share, uint64_t size, Purpose purpose)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void BeginBatch(Head& head, uint64_t size) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void CloseBatch(Head& head) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Heads::iterator End(Heads::iterator head) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Write(const Batch& batch) ABSL_EXCLUSIVE_LOCKS_REQUIRED(write_mutex_);
  void Retire(std::list<Batch>::iterator batch, const absl::Status& written)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Device& device_;
  SegmentTable& table_;
  const PlaceCodec codec_;
  const base::Clock& clock_;
  const std::function<void()> wake_;
  Complaints failures_;

  std::atomic<bool> started_{false};
  std::atomic<bool> resting_{false};  // After a write that failed.
  std::atomic<uint64_t> buffered_{0};
  std::atomic<uint64_t> closed_bytes_{0};  // A part of that.
  std::atomic<uint32_t> buffering_shares_{0};
  // By segment.
  std::vector<std::atomic<uint16_t>> unwritten_batches_;

  // Held while batches are written, and taken before `mutex_`.
  base::Mutex write_mutex_;
  mutable base::Mutex mutex_;
  Heads heads_ ABSL_GUARDED_BY(mutex_);
  std::list<Batch> batches_ ABSL_GUARDED_BY(mutex_);  // The oldest first.
  std::vector<Buffer> spare_buffers_ ABSL_GUARDED_BY(mutex_);
  uint32_t failures_in_a_row_ ABSL_GUARDED_BY(mutex_) = 0;
  std::chrono::nanoseconds rest_until_ ABSL_GUARDED_BY(mutex_){};
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_LOG_APPENDER_H_
