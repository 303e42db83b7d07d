// A worker's spare buffers. Connections borrow them only while they have something to keep, so an
// idle one holds none, and a busy one does not go to the heap. For one thread.

#ifndef SLABCACHED_SERVER_NET_BUFFERS_BUFFER_POOL_H_
#define SLABCACHED_SERVER_NET_BUFFERS_BUFFER_POOL_H_

#include <array>
#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "server/net/interface/reply_buffer.h"

namespace slabcached::net {

class BufferPool {
 public:
  // Blocks above this size are never kept, and may be resized with realloc.
  static constexpr size_t kLargestKeptBlock = size_t{1} << 20;

  BufferPool() = default;
  BufferPool(const BufferPool&) = delete;
  BufferPool& operator=(const BufferPool&) = delete;
  ~BufferPool() { Clear(); }

  std::unique_ptr<ReplyBuffer> TakeReplies();
  // `replies` must be empty.
  void Give(std::unique_ptr<ReplyBuffer> replies);

  // At least `bytes`, in a power of two. Empty if there is no memory.
  std::span<char> TakeBlock(size_t bytes);
  // The same, but a large one is not rounded up.
  std::span<char> TakeLargeBlock(size_t bytes);
  void Give(std::span<char> block);

  // Whether so much has gone back to the heap that Trim is worth its time.
  bool wants_trim() const;
  // Hands the spare buffers, and the heap's free memory, back to the system.
  void Trim();

 private:
  // Whether there is room to keep a buffer. If so it is counted as kept, and otherwise as freed.
  bool Admit(size_t bytes);
  void Clear();

  std::vector<std::unique_ptr<ReplyBuffer>> replies_;
  std::array<std::vector<char*>, 21> blocks_;  // By the logarithm of their size.
  size_t kept_bytes_ = 0;
  size_t freed_bytes_ = 0;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_BUFFERS_BUFFER_POOL_H_
