#include "server/net/buffers/buffer_pool.h"

#include <malloc.h>

#include <algorithm>
#include <bit>
#include <cstdlib>
#include <utility>

namespace slabcached::net {
namespace {

constexpr size_t kSmallestBlock = 256;
constexpr size_t kMostKept = size_t{2} << 20;
// Larger input is better left to the heap, where every worker can use it.
constexpr size_t kLargestKeptInput = size_t{128} << 10;
constexpr size_t kWorthTrimming = size_t{4} << 20;

}  // namespace

std::unique_ptr<ReplyBuffer> BufferPool::TakeReplies() {
  if (replies_.empty()) return std::make_unique<ReplyBuffer>();
  std::unique_ptr<ReplyBuffer> replies = std::move(replies_.back());
  replies_.pop_back();
  kept_bytes_ -= replies->footprint();
  return replies;
}

void BufferPool::Give(std::unique_ptr<ReplyBuffer> replies) {
  if (Admit(replies->footprint())) replies_.push_back(std::move(replies));
}

std::span<char> BufferPool::TakeBlock(size_t bytes) {
  const size_t size = std::bit_ceil(std::max(bytes, kSmallestBlock));
  if (size <= kLargestKeptBlock) {
    if (std::vector<char*>& spare = blocks_[std::countr_zero(size)]; !spare.empty()) {
      char* block = spare.back();
      spare.pop_back();
      kept_bytes_ -= size;
      return {block, size};
    }
  }
  char* block = static_cast<char*>(std::malloc(size));
  return {block, block != nullptr ? size : 0};
}

std::span<char> BufferPool::TakeLargeBlock(size_t bytes) {
  if (bytes <= kLargestKeptInput) return TakeBlock(bytes);
  char* block = static_cast<char*>(std::malloc(bytes));
  return {block, block != nullptr ? bytes : 0};
}

void BufferPool::Give(std::span<char> block) {
  if (block.empty()) return;
  if (block.size() > kLargestKeptInput) {
    freed_bytes_ += block.size();
    std::free(block.data());
  } else if (Admit(block.size())) {
    blocks_[std::countr_zero(block.size())].push_back(block.data());
  } else {
    std::free(block.data());
  }
}

bool BufferPool::wants_trim() const { return freed_bytes_ >= kWorthTrimming; }

void BufferPool::Trim() {
  Clear();
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

bool BufferPool::Admit(size_t bytes) {
  const bool room = bytes <= kLargestKeptBlock && kept_bytes_ + bytes <= kMostKept;
  (room ? kept_bytes_ : freed_bytes_) += bytes;
  return room;
}

void BufferPool::Clear() {
  replies_.clear();
  for (std::vector<char*>& spare : blocks_) {
    for (char* block : spare) std::free(block);
    spare.clear();
  }
  kept_bytes_ = freed_bytes_ = 0;
}

}  // namespace slabcached::net
