// Bytes that a session has not consumed yet, in one piece. Unless told to, it grows only as bytes
// are added. It holds no memory when it is empty. For its pool's thread.

#ifndef SLABCACHED_SERVER_NET_BUFFERS_INPUT_BUFFER_H_
#define SLABCACHED_SERVER_NET_BUFFERS_INPUT_BUFFER_H_

#include <cstddef>
#include <span>
#include <string_view>

#include "server/net/buffers/buffer_pool.h"

namespace slabcached::net {

class InputBuffer {
 public:
  explicit InputBuffer(BufferPool& pool) : pool_(pool) {}
  InputBuffer(const InputBuffer&) = delete;
  InputBuffer& operator=(const InputBuffer&) = delete;
  ~InputBuffer() { Clear(); }

  std::string_view view() const { return {block_.data() + begin_, size()}; }
  size_t size() const { return end_ - begin_; }
  bool empty() const { return end_ == begin_; }
  size_t footprint() const { return block_.size(); }

  // Returns false if there is no memory.
  [[nodiscard]] bool Append(std::string_view bytes);
  // Grows to hold this much in all, if there is memory. For a large value.
  void Reserve(size_t bytes);
  // Room that can be filled without growing; Extend then says how much was.
  std::span<char> room() { return block_.subspan(end_); }
  void Extend(size_t bytes) { end_ += bytes; }

  void Consume(size_t bytes);
  void Clear();

 private:
  bool MakeRoom(size_t bytes);
  bool MoveToBlockOf(size_t bytes) { return MoveTo(pool_.TakeBlock(bytes)); }
  bool MoveTo(std::span<char> block);

  BufferPool& pool_;
  std::span<char> block_;
  size_t begin_ = 0;
  size_t end_ = 0;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_BUFFERS_INPUT_BUFFER_H_
