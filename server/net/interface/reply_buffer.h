// Replies on their way to one client: bytes copied in, with pinned values spliced between them.
//
// For one thread at a time. Workers recycle these, so appending allocates only while a buffer is
// still growing to its working size. Appending never releases a handle, so it is safe inside the
// cache's callbacks.

#ifndef SLABCACHED_SERVER_NET_INTERFACE_REPLY_BUFFER_H_
#define SLABCACHED_SERVER_NET_INTERFACE_REPLY_BUFFER_H_

#include <cstddef>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cache/item_view.h"
#include "cache/pin_holders.h"

namespace slabcached::net {

class ReplyBuffer {
 public:
  static constexpr size_t kDefaultLimit = size_t{64} << 10;
  // While the tenant has used half of its room for buffers, and all of it.
  static constexpr size_t kTightLimit = size_t{4} << 10;
  static constexpr size_t kLimitWithoutRoom = kTightLimit - 1;
  // A smaller value is sent sooner if it is copied than if it is pinned.
  static constexpr size_t kSmallestSentInPlace = size_t{8} << 10;

  ReplyBuffer() = default;
  ReplyBuffer(const ReplyBuffer&) = delete;
  ReplyBuffer& operator=(const ReplyBuffer&) = delete;

  // Room for at least `bytes`, valid until the next call that adds anything. Write there, then
  // Commit the end of what was written. Without a Commit nothing is added.
  char* Reserve(size_t bytes) {
    if (capacity_ - end_ < bytes) [[unlikely]] {
      Grow(bytes);
    }
    return bytes_.get() + end_;
  }
  void Commit(const char* end) { end_ = end - bytes_.get(); }

  void Append(std::string_view text) { end_ += text.copy(Reserve(text.size()), text.size()); }
  // Sends the value from its chunks, and then releases it. `handle` must not be empty.
  void Append(cache::ItemHandle handle);
  // Copies the item's value or pins it, whichever is cheaper.
  void AppendValue(const cache::ItemView& item) {
    cache::ValueReader value = item.value();
    if (value.left() >= kSmallestSentInPlace) {
      if (cache::ItemHandle handle = item.Pin()) return Append(std::move(handle));
    }
    Commit(value.CopyTo(Reserve(value.left())));
  }

  // Bytes not yet sent, pinned values included.
  size_t size() const { return end_ - begin_ + pinned_bytes_; }
  bool empty() const { return size() == 0; }
  // Time for the session to yield. It is advice: appending always works.
  bool full() const { return size() >= limit_; }
  size_t limit() const { return limit_; }
  void set_limit(size_t limit) { limit_ = limit; }

  // Removes and returns everything.
  std::string TakeAll();

  // The rest is for the sender.

  // Fills `pieces` with the first `max_bytes` or fewer, and returns the part that it filled.
  std::span<std::string_view> Peek(std::span<std::string_view> pieces, size_t max_bytes) const;
  // Drops the first `bytes`, which must be there.
  void Consume(size_t bytes) {
    if (!splices_.empty()) bytes = ConsumeSplices(bytes);
    begin_ += bytes;
    if (empty()) begin_ = end_ = 0;
  }
  // Everything, provided that nothing is pinned.
  std::string_view flat() const { return {bytes_.get() + begin_, end_ - begin_}; }
  size_t pinned_bytes() const { return pinned_bytes_; }
  bool HasPin(cache::PinHolders::Filter matches) const;
  // Copies the pinned values in and releases them. The footprint does not shrink.
  void Unpin();
  // The memory that it owns.
  size_t footprint() const { return capacity_ + splices_.capacity() * sizeof(Splice); }

 private:
  struct Splice {
    size_t position;  // The value goes before this byte of bytes_.
    cache::ItemHandle handle;
    std::string_view piece;  // Never empty.
    cache::ValueReader rest;
  };

  void Grow(size_t bytes);
  void MoveAllTo(char* out);
  // Returns how many of `bytes` are left to drop from bytes_.
  size_t ConsumeSplices(size_t bytes);

  std::unique_ptr<char[]> bytes_;
  size_t capacity_ = 0;
  size_t begin_ = 0;
  size_t end_ = 0;
  size_t pinned_bytes_ = 0;
  size_t limit_ = kDefaultLimit;
  std::vector<Splice> splices_;
  size_t first_splice_ = 0;  // Those before it are sent.
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_INTERFACE_REPLY_BUFFER_H_
