#include "cache/packer/reformer.h"

#include "cache/engine/packed_copy.h"

namespace slabcached::cache {

// Less than this would seldom reach a smaller class.
size_t MostWorthPacking(size_t prefix, size_t value_size, size_t smallest_chunk) {
  const size_t most = (prefix + value_size) * 4 / 5;
  const size_t fixed = prefix + Item::kPackedHeaderSize;
  return most >= smallest_chunk && most > fixed ? most - fixed : 0;
}

bool Reformer::Read(std::string_view key, Tick now) {
  key_text_ = key;
  key_ = inventory_.table().Hash(key_text_);
  std::optional<PackedCopy> copy;
  ItemHandle pinned;
  {
    Stripe& stripe = inventory_.table().stripe(key_.hash);
    base::SpinGuard guard(stripe.lock);
    const Ref ref = inventory_.table().Find(stripe, key_);
    if (ref == kNoRef) return false;
    const Item& item = inventory_.pool().At(ref);
    const size_t size = item.plain_size();
    if (item.stub() || inventory_.sequencer().IsDead(item, now) || size < kSmallestPacked ||
        size > kLargestPacked)
      return false;
    draft_ = {.flags = item.flags(),
              .chosen_cas = item.has_chosen_cas() ? std::optional(item.cas()) : std::nullopt,
              .binary_key = item.binary_key()};
    sequence_ = item.sequence();
    prefix_size_ = item.value_offset();
    was_packed_ = item.packed();
    value_.resize(size);
    if (was_packed_) {
      copy.emplace(inventory_, ref, key_.hash, now);
    } else {
      if (size > kLongestCopyUnderLock) pinned = inventory_.View(ref, key_.hash, now).Pin();
      if (!pinned) inventory_.Value(ref).CopyTo(value_.data());
    }
  }
  if (copy) value_ = copy->Unpack();
  if (pinned) pinned.value().CopyTo(value_.data());
  return true;
}

Outcome Reformer::Pack(Compressor& compressor, const DictionaryKeeper::Lease& lease,
                       const std::shared_ptr<const Dictionary>& dictionary,
                       Allocator::Effort effort, Tick now) {
  const ClassTable& classes = inventory_.classes();
  const size_t most = MostWorthPacking(prefix_size_, value_.size(), classes.smallest_chunk());
  const std::optional<std::string_view> bytes = compressor.Pack(value_, dictionary, most);
  if (!bytes) return Outcome::kTooLarge;
  const auto header = Item::PackedHeader(lease.slot(), value_.size());
  packed_.assign(header.data(), header.size()).append(*bytes);
  const ClassId id = classes.For(prefix_size_ + packed_.size());
  if (id == kChainClass || id == classes.For(prefix_size_ + value_.size()))
    return Outcome::kTooLarge;
  draft_.before = packed_;
  draft_.packed = true;
  return replacer_.Reform(now, key_, sequence_, draft_, effort, [&lease] { return lease.good(); });
}

Outcome Reformer::StorePlain(Allocator::Effort effort, Tick now) {
  draft_.before = value_;
  draft_.packed = false;
  return replacer_.Reform(now, key_, sequence_, draft_, effort, [] { return true; });
}

void Reformer::MarkIncompressible() {
  Stripe& stripe = inventory_.table().stripe(key_.hash);
  base::SpinGuard guard(stripe.lock);
  const Ref ref = inventory_.table().Find(stripe, key_);
  if (ref == kNoRef) return;
  Item& item = inventory_.pool().At(ref);
  if (item.sequence() == sequence_ && !item.packed() && item.value_size() == value_.size())
    item.MarkIncompressible();
}

}  // namespace slabcached::cache
