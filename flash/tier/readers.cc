#include "flash/tier/readers.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "base/thread_name.h"

namespace slabcached::flash {
namespace {

using cache::FlashEvent;
using std::chrono::nanoseconds;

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

// Each thread that wakes, and finds more than its own read, wakes another.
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

void Readers::Run() {
  base::SetThreadName("flash-reader");
  for (;;) {
    std::shared_ptr<Read> read;
    bool more = false;
    {
      base::MutexLock lock(mutex_);
      while (queues_.empty() && !stopped_) work_.Wait(mutex_);
      if (stopped_) return;
      read = Next();
      more = !queues_.empty();
    }
    if (more) work_.NotifyOne();
    Perform(read);
  }
}

void Readers::RunWaiting() {
  for (;;) {
    std::shared_ptr<Read> read;
    {
      base::MutexLock lock(mutex_);
      read = Next();
    }
    if (read == nullptr) return;
    Perform(read);
  }
}

void Readers::Perform(const std::shared_ptr<Read>& read) {
  nanoseconds now = clock_.Monotonic();
  // Otherwise its caller has given up.
  if (now - read->asked_at_ < kPatience) {
    read->result_ = Fetch(*read) ? Read::Result::kFound : Read::Result::kLost;
    now = clock_.Monotonic();
    NoteLatency(*read->wanted_.share, now - read->asked_at_);
  } else {
    stalls_.Make("flash: reads wait for over a second, and count as misses");
  }
  progress_at_ = now;
  --unfinished_;
  read->Finish();
}

bool Readers::Fetch(Read& read) {
  const Read::Wanted& wanted = read.wanted_;
  const Place& place = wanted.place;
  const Device& device = *segments_.device;
  const uint64_t start = RoundDown(place.offset, device.read_alignment());
  const uint64_t end =
      std::min(RoundUp(place.offset + read.size(), device.read_alignment()), device.segment_size());
  read.bytes_ = Buffer(end - start);
  const std::span<char> bytes = read.bytes_.span().subspan(place.offset - start);
  Share& share = *wanted.share;
  share.Add(FlashEvent::kRead);
  share.Add(FlashEvent::kReadBytes, read.size());
  if (!segments_.appender.CopyUnwritten(place, bytes)) {
    if (absl::Status status = device.Read(place.segment, start, read.bytes_.span()); !status.ok()) {
      share.Add(FlashEvent::kDamaged);
      failures_.Make(std::string(status.message()) + "; that is a miss");
      return false;
    }
  }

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
