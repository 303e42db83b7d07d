#include "server/net/buffers/input_buffer.h"

#include <bit>
#include <cstdlib>
#include <utility>

namespace slabcached::net {

bool InputBuffer::Append(std::string_view bytes) {
  if (room().size() < bytes.size() && !MakeRoom(bytes.size())) return false;
  end_ += bytes.copy(room().data(), bytes.size());
  return true;
}

void InputBuffer::Reserve(size_t bytes) {
  if (bytes > block_.size() - begin_) MoveTo(pool_.TakeLargeBlock(bytes));
}

void InputBuffer::Consume(size_t bytes) {
  if (bytes == 0) return;
  begin_ += bytes;
  if (empty()) {
    Clear();
  } else if (size() < block_.size() / 8) {
    // A few bytes must not keep the block that a large value needed. If this fails, they do.
    MoveToBlockOf(size());
  }
}

void InputBuffer::Clear() {
  pool_.Give(std::exchange(block_, {}));
  begin_ = end_ = 0;
}

bool InputBuffer::MakeRoom(size_t bytes) {
  // Leaves slack, so that a queue which is read and filled in turns is not copied every time.
  if (begin_ != 0) return MoveToBlockOf(size() + size() / 4 + bytes);
  if (block_.size() <= BufferPool::kLargestKeptBlock) return MoveToBlockOf(size() + bytes);
  // realloc moves a huge block's pages, where a copy would need memory for both.
  const size_t capacity = std::bit_ceil(size() + bytes);
  char* grown = static_cast<char*>(std::realloc(block_.data(), capacity));
  if (grown != nullptr) block_ = {grown, capacity};
  return grown != nullptr;
}

bool InputBuffer::MoveTo(std::span<char> block) {
  if (block.empty()) return false;
  const size_t kept = view().copy(block.data(), size());
  Clear();
  block_ = block;
  end_ = kept;
  return true;
}

}  // namespace slabcached::net
