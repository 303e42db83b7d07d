#include "flash/tier/readers.h"

#include <algorithm>
#include <utility>

#include "base/thread_name.h"

namespace slabcached::flash {
namespace {

using cache::FlashEvent;
using std::chrono::nanoseconds;

// A small read should not wait long for the large ones beside it.
constexpr uint64_t kMostBytesInABatch = 512 << 10;
constexpr uint64_t kMostQueuedOfATenant = 1 << 16;
// What a read costs the disk besides its bytes.
constexpr uint64_t kCostOfARead = 16 << 10;

void NoteLatency(Share& share, nanoseconds time) {
  size_t bucket = 0;
  while (bucket < cache::FlashStats::kLatencyBounds &&
         time > cache::FlashStats::LatencyBound(bucket)) {
    ++bucket;
  }
  share.latency[bucket].fetch_add(1, std::memory_order_relaxed);
  share.latency_nanoseconds.fetch_add(time.count(), std::memory_order_relaxed);
}

}  // namespace

size_t Read::footprint() const {
  return std::max<size_t>(size(), wanted_.value_size) + 2 * kBlockSize;
}

void Readers::Start(uint32_t threads) {
  while (threads_.size() < threads) threads_.emplace_back([this] { Run(); });
}

void Readers::Stop() {
  {
    base::MutexLock lock(mutex_);
    stopped_ = true;
    while (const std::shared_ptr<Read> read = Next()) read->Finish();
  }
  work_.NotifyAll();
  for (std::thread& thread : std::exchange(threads_, {})) thread.join();
}

bool Readers::Add(std::shared_ptr<Read> read) {
  Share& share = *read->wanted_.share;
  const nanoseconds now = read->asked_at_ = clock_.Monotonic();
  if (unfinished_ == 0) {
    progress_at_ = now;
  } else if (now - progress_at_.load() >= kPatience) {
    stalls_.Make(
        "flash: the disk has not answered for a second, so reads of it miss until it does");
    return false;
  }
  if (share.queued_reads >= kMostQueuedOfATenant) return false;
  base::MutexLock lock(mutex_);
  if (stopped_) return false;
  ++unfinished_;
  ++share.queued_reads;
  // Idling earns it nothing.
  queues_.try_emplace(&share, Queue{{}, served_}).first->second.reads.push_back(std::move(read));
  return true;
}

// Each thread that wakes, and finds more than its own batch, wakes another.
void Readers::Submit() { work_.NotifyOne(); }

std::shared_ptr<Read> Readers::Next() {
  if (queues_.empty()) return nullptr;
  const auto next =
      std::ranges::min_element(queues_, {}, [](const auto& each) { return each.second.served; });
  Queue& queue = next->second;
  std::shared_ptr<Read> read = std::move(queue.reads.front());
  queue.reads.pop_front();
  --read->wanted_.share->queued_reads;
  served_ = queue.served;
  queue.served += kCostOfARead + read->size();
  if (queue.reads.empty()) {
    // Or a tenant with one read at a time would always come first.
    served_ = queue.served;
    queues_.erase(next);
  }
  return read;
}

Readers::Batch Readers::NextBatch() {
  Batch batch;
  for (uint64_t bytes = 0;
       !queues_.empty() && batch.size() < kMostReadsAtOnce && bytes < kMostBytesInABatch;)
    bytes += batch.emplace_back(Next())->size();
  return batch;
}

void Readers::Run() {
  base::SetThreadName("flash-reader");
  for (;;) {
    Batch batch;
    bool more = false;
    {
      base::MutexLock lock(mutex_);
      while (queues_.empty() && !stopped_) work_.Wait(mutex_);
      if (stopped_) return;
      batch = NextBatch();
      more = !queues_.empty();
    }
    if (more) work_.NotifyOne();
    Perform(batch);
  }
}

void Readers::RunWaiting() {
  for (;;) {
    Batch batch;
    {
      base::MutexLock lock(mutex_);
      batch = NextBatch();
    }
    if (batch.empty()) return;
    Perform(batch);
  }
}

void Readers::Perform(const Batch& batch) {
  const nanoseconds began = clock_.Monotonic();
  std::vector<SegmentRead> from_disk;
  std::vector<Read*> waiting;
  for (const std::shared_ptr<Read>& read : batch) {
    if (began - read->asked_at_ >= kPatience) {
      stalls_.Make("flash: reads wait for over a second, and count as misses");
    } else if (std::optional<SegmentRead> needed = Prepare(*read)) {
      from_disk.push_back(*std::move(needed));
      waiting.push_back(read.get());
    } else {
      read->result_ = Decode(*read) ? Read::Result::kFound : Read::Result::kLost;
    }
  }
  segments_.device->ReadAll(from_disk);
  for (size_t i = 0; i < waiting.size(); ++i) {
    const absl::Status& status = from_disk[i].read.status;
    if (!status.ok()) {
      waiting[i]->wanted_.share->Add(FlashEvent::kDamaged);
      failures_.Make(std::string(status.message()) + "; that is a miss");
    }
    waiting[i]->result_ =
        status.ok() && Decode(*waiting[i]) ? Read::Result::kFound : Read::Result::kLost;
  }

  const nanoseconds now = clock_.Monotonic();
  progress_at_ = now;
  unfinished_ -= batch.size();
  for (const std::shared_ptr<Read>& read : batch) {
    NoteLatency(*read->wanted_.share, now - read->asked_at_);
    read->Finish();
  }
}

std::optional<SegmentRead> Readers::Prepare(Read& read) const {
  const Place& place = read.wanted_.place;
  const Device& device = *segments_.device;
  const uint64_t start = RoundDown(place.offset, device.read_alignment());
  const uint64_t end =
      std::min(RoundUp(place.offset + read.size(), device.read_alignment()), device.segment_size());
  read.bytes_ = Buffer(end - start);
  read.wanted_.share->Add(FlashEvent::kRead);
  read.wanted_.share->Add(FlashEvent::kReadBytes, read.size());
  if (segments_.appender.CopyUnwritten(place, read.bytes_.span().subspan(place.offset - start)))
    return std::nullopt;
  return SegmentRead{place.segment, {start, read.bytes_.span()}};
}

bool Readers::Decode(Read& read) {
  const Read::Wanted& wanted = read.wanted_;
  const Place& place = wanted.place;
  Share& share = *wanted.share;
  const std::span<char> bytes =
      read.bytes_.span().subspan(place.offset % segments_.device->read_alignment());
  const std::optional<Record> record = Record::Decode(
      {bytes.data(), bytes.size()}, SaltOf(share.owner, wanted.serial, place.offset));
  if (record && record->key() == wanted.key && record->cas() == wanted.cas &&
      record->value_size() == wanted.value_size) {
    read.value_ = record->payload();
    if (!record->packed()) return true;
    Buffer plain(wanted.value_size);
    if (Unpack(*record, plain.data())) {
      read.value_ = {plain.data(), plain.size()};
      read.bytes_ = std::move(plain);
      return true;
    }
  }
  if (segments_.table.Find(place)) {
    share.Add(FlashEvent::kDamaged);
    failures_.Make("flash: a value fails its checksum, or was never written; that is a miss");
  } else {
    share.Add(FlashEvent::kStale);
  }
  return false;
}

}  // namespace slabcached::flash
