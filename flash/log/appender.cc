#include "flash/log/appender.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace slabcached::flash {
namespace {

using std::chrono::nanoseconds;

// A disk that falls further behind than this has values evicted instead.
constexpr uint64_t kMostBuffered = 16 << 20;
constexpr uint64_t kLargestBatch = 256 << 10;
constexpr uint64_t kSmallestBatch = 16 << 10;
constexpr size_t kMostSpareBuffers = 4;
constexpr size_t kFreeAtHandover = 8;

// After a failure, and doubling with each further one.
constexpr std::chrono::milliseconds kShortestRest(50);
constexpr uint32_t kMostDoublingsOfRest = 7;
// Then it is the disk that fails, and each segment set aside would be replaced by evicting a good
// one.
constexpr uint32_t kMostDistrustedInARow = 2;

}  // namespace

Appender::Appender(Device& device, SegmentTable& table, const base::Clock& clock, base::Log& log,
                   std::function<void()> wake)
    : device_(device),
      table_(table),
      codec_(device.segments(), device.segment_size()),
      clock_(clock),
      wake_(std::move(wake)),
      failures_(clock, log),
      unwritten_batches_(device.segments()) {}

// Once half is taken, the rest is for tenants that have less than their share.
bool Appender::HasMemory(const Share& share) const {
  const uint64_t all = buffered_;
  return all < kMostBuffered / 2 ||
         (all < kMostBuffered && share.buffered * (buffering_shares_ + 1) < kMostBuffered * 3 / 2);
}

bool Appender::behind() const { return closed_bytes_ > kMostBuffered / 8; }

bool Appender::HasRoom(const Share& share, uint64_t size) const {
  return started_ && !resting_ && size <= device_.segment_size() && HasMemory(share) &&
         (size <= share.room || (table_.free() > 1 && share.held < share.limit));
}

std::optional<Place> Appender::Append(const std::shared_ptr<Share>& share, const Record& record,
                                      Purpose purpose) {
  const uint64_t size = RoundUp(record.size(), codec_.unit());
  bool wakes = false;
  Place place{.share = Place::ShareOf(record)};
  {
    base::MutexLock lock(mutex_);
    if (!started_ || resting_ || size > device_.segment_size()) return std::nullopt;
    Head* const head = HeadFor(share, size, purpose);
    if (head == nullptr) return std::nullopt;
    if (head->batch == nullptr ||
        head->end + size > head->batch->start + head->batch->bytes.size()) {
      BeginBatch(*head, size);
      wakes = true;
    }
    Batch& batch = *head->batch;
    char* const out = batch.bytes.data() + (head->end - batch.start);
    record.EncodeTo(out, SaltOf(share->owner, head->entry.serial, head->end));
    std::fill(out + record.size(), out + size, 0);
    place.segment = head->segment;
    place.offset = head->end;
    place.generation = head->entry.generation;
    batch.end = head->end += size;
    share->room = device_.segment_size() - head->end;
  }
  if (wakes) wake_();
  return place;
}

Appender::Head* Appender::HeadFor(const std::shared_ptr<Share>& share, uint64_t size,
                                  Purpose purpose) {
  const auto old = heads_.find(share.get());
  if (old != heads_.end() && old->second.end + size <= device_.segment_size()) return &old->second;
  const bool rescue = purpose == Purpose::kRescue;
  if (share->held >= share->limit + (rescue ? 1 : 0)) return nullptr;
  const auto opened = table_.Open(share->owner, rescue ? 0 : 1);
  if (!opened) return nullptr;
  if (old != heads_.end()) End(old);
  ++share->held;
  share->Add(cache::FlashEvent::kSegmentOpened);
  return &(
      heads_[share.get()] = {.share = share, .segment = opened->first, .entry = opened->second});
}

void Appender::BeginBatch(Head& head, uint64_t size) {
  CloseBatch(head);
  const uint64_t usual = std::clamp(std::bit_floor(kMostBuffered / 4 / (buffering_shares_ + 1)),
                                    kSmallestBatch, kLargestBatch);
  const uint64_t capacity = std::max(usual, RoundUp(head.last_block.size() + size, kBlockSize));
  Buffer bytes;
  if (capacity == kLargestBatch && !spare_buffers_.empty()) {
    bytes = std::move(spare_buffers_.back());
    spare_buffers_.pop_back();
  } else {
    bytes = Buffer(capacity);
  }
  std::ranges::copy(head.last_block, bytes.data());
  head.used_at = clock_.Monotonic();
  head.batch = &batches_.emplace_back(Batch{.share = head.share,
                                            .segment = head.segment,
                                            .entry = head.entry,
                                            .start = RoundDown(head.end, kBlockSize),
                                            .first_record = head.end,
                                            .end = head.end,
                                            .bytes = std::move(bytes),
                                            .begun_at = head.used_at});
  ++unwritten_batches_[head.segment];
  buffered_ += capacity;
  if (head.share->buffered.fetch_add(capacity) == 0) ++buffering_shares_;
}

void Appender::CloseBatch(Head& head) {
  Batch* const batch = std::exchange(head.batch, nullptr);
  if (batch == nullptr) return;
  char* const end = batch->bytes.data() + (batch->end - batch->start);
  head.last_block.assign(end - batch->end % kBlockSize, end);
  std::fill_n(end, RoundUp(batch->end, kBlockSize) - batch->end, 0);
  batch->closed = true;
  closed_bytes_ += batch->bytes.size();
}

Appender::Heads::iterator Appender::End(Heads::iterator head) {
  const SegmentId segment = head->second.segment;
  CloseBatch(head->second);
  head->second.share->room = 0;
  const auto last = std::find_if(batches_.rbegin(), batches_.rend(),
                                 [segment](const Batch& each) { return each.segment == segment; });
  if (last == batches_.rend()) {
    table_.Seal(segment);
  } else {
    last->seals = true;
  }
  return heads_.erase(head);
}

void Appender::EndSegments(const std::function<bool(const Share&, nanoseconds)>& ends) {
  base::MutexLock lock(mutex_);
  const nanoseconds now = clock_.Monotonic();
  for (auto head = heads_.begin(); head != heads_.end();) {
    head = ends(*head->first, now - head->second.used_at) ? End(head) : std::next(head);
  }
}

bool Appender::CopyUnwritten(const Place& place, std::span<char> into) const {
  if (unwritten_batches_[place.segment] == 0) return false;
  base::MutexLock lock(mutex_);
  for (const Batch& batch : batches_) {
    if (batch.segment != place.segment || place.offset < batch.first_record ||
        place.offset >= batch.end) {
      continue;
    }
    const size_t size = std::min(into.size(), batch.end - place.offset);
    std::memcpy(into.data(), batch.bytes.data() + (place.offset - batch.start), size);
    std::ranges::fill(into.subspan(size), 0);
    return true;
  }
  return false;
}

void Appender::WriteBatches(nanoseconds age) {
  base::MutexLock write_lock(write_mutex_);
  std::vector<std::list<Batch>::iterator> closed;
  {
    base::MutexLock lock(mutex_);
    const nanoseconds now = clock_.Monotonic();
    if (now >= rest_until_) resting_ = false;
    for (auto batch = batches_.begin(); batch != batches_.end(); ++batch) {
      if (!batch->closed && now - batch->begun_at >= age) CloseBatch(heads_.at(batch->share.get()));
      if (batch->closed) closed.push_back(batch);
    }
  }
  for (const auto& batch : closed) {
    const absl::Status status = Write(*batch);
    if (!status.ok())
      failures_.Make(std::string(status.message()) + "; values are evicted instead");
    base::MutexLock lock(mutex_);
    Retire(batch, status);
  }
}

absl::Status Appender::Write(const Batch& batch) {
  if (batch.first_record == 0) {
    if (absl::Status status = device_.WriteEntry(batch.segment, batch.entry); !status.ok())
      return status;
    batch.share->Add(cache::FlashEvent::kDeviceBytes, kBlockSize);
    batch.share->unpaid_bytes += kBlockSize;
  }
  const uint64_t size = RoundUp(batch.end, kBlockSize) - batch.start;
  batch.share->Add(cache::FlashEvent::kDeviceBytes, size);
  batch.share->unpaid_bytes += size - (batch.end - batch.first_record);
  return device_.Write(batch.segment, batch.start, batch.bytes.span().first(size));
}

void Appender::Retire(std::list<Batch>::iterator batch, const absl::Status& written) {
  if (written.ok()) {
    failures_in_a_row_ = 0;
  } else {
    // Its records will fail their checksums. Another segment may do better.
    table_.Spoil(batch->segment);
    if (failures_in_a_row_ < kMostDistrustedInARow)
      table_.Distrust(batch->segment, absl::IsResourceExhausted(written));
    const auto head = heads_.find(batch->share.get());
    if (head != heads_.end() && head->second.segment == batch->segment) End(head);
    rest_until_ = clock_.Monotonic() +
                  kShortestRest * (1 << std::min(failures_in_a_row_++, kMostDoublingsOfRest));
    resting_ = true;
  }
  --unwritten_batches_[batch->segment];
  if (batch->seals) table_.Seal(batch->segment);
  const uint64_t capacity = batch->bytes.size();
  buffered_ -= capacity;
  closed_bytes_ -= capacity;
  if (batch->share->buffered.fetch_sub(capacity) == capacity) --buffering_shares_;
  if (capacity == kLargestBatch && spare_buffers_.size() < kMostSpareBuffers)
    spare_buffers_.push_back(std::move(batch->bytes));
  batches_.erase(batch);
}

void Appender::Start() { started_ = true; }

void Appender::Stop() {
  started_ = false;
  EndSegments([](const Share&, nanoseconds) { return true; });
  WriteBatches(nanoseconds(0));
  // So that the next process has somewhere to write until it knows which segments are in use.
  base::MutexLock lock(write_mutex_);
  for (const SegmentId id : table_.ListFree(kFreeAtHandover)) {
    if (!device_.WriteEntry(id, {}).ok()) return;
  }
}

}  // namespace slabcached::flash
