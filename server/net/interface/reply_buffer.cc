#include "server/net/interface/reply_buffer.h"

#include <algorithm>
#include <array>
#include <utility>

namespace slabcached::net {
namespace {

constexpr size_t kFirstCapacity = 2048;

}  // namespace

void ReplyBuffer::Append(cache::ItemHandle handle) {
  cache::ValueReader value = handle.value();
  pinned_bytes_ += value.left();
  const std::string_view piece = value.Next();
  splices_.push_back({end_, std::move(handle), piece, value});
}

std::string ReplyBuffer::TakeAll() {
  std::string text(size(), '\0');
  MoveAllTo(text.data());
  return text;
}

void ReplyBuffer::MoveAllTo(char* out) {
  std::array<std::string_view, 16> pieces;
  while (!empty()) {
    const char* const start = out;
    for (const std::string_view piece : Peek(pieces, size())) out += piece.copy(out, piece.size());
    Consume(out - start);
  }
}

std::span<std::string_view> ReplyBuffer::Peek(std::span<std::string_view> pieces,
                                              size_t max_bytes) const {
  size_t count = 0;
  // Returns whether there is room for more.
  const auto add = [&](std::string_view piece) {
    piece = piece.substr(0, max_bytes);
    if (!piece.empty()) pieces[count++] = piece;
    max_bytes -= piece.size();
    return count < pieces.size() && max_bytes != 0;
  };
  size_t position = begin_;
  for (const Splice& splice : std::span(splices_).subspan(first_splice_)) {
    if (!add({bytes_.get() + position, splice.position - position})) return pieces.first(count);
    position = splice.position;
    cache::ValueReader rest = splice.rest;
    for (std::string_view piece = splice.piece; !piece.empty(); piece = rest.Next()) {
      if (!add(piece)) return pieces.first(count);
    }
  }
  add({bytes_.get() + position, end_ - position});
  return pieces.first(count);
}

bool ReplyBuffer::HasPin(cache::PinHolders::Filter matches) const {
  const std::span<const Splice> unsent = std::span(splices_).subspan(first_splice_);
  return std::any_of(unsent.begin(), unsent.end(),
                     [&](const Splice& splice) { return matches(splice.handle.source()); });
}

void ReplyBuffer::Unpin() {
  const size_t total = size();
  capacity_ = std::max(capacity_, total);
  std::unique_ptr<char[]> flat(new char[capacity_]);
  MoveAllTo(flat.get());
  bytes_ = std::move(flat);
  end_ = total;
}

void ReplyBuffer::Grow(size_t bytes) {
  // The slack keeps the few bytes that follow a huge value from doubling the buffer.
  capacity_ = std::max(end_ + bytes + kFirstCapacity, 2 * capacity_);
  std::unique_ptr<char[]> grown(new char[capacity_]);
  std::copy_n(bytes_.get(), end_, grown.get());
  bytes_ = std::move(grown);
}

size_t ReplyBuffer::ConsumeSplices(size_t bytes) {
  while (first_splice_ < splices_.size()) {
    Splice& splice = splices_[first_splice_];
    if (bytes <= splice.position - begin_) return bytes;
    bytes -= splice.position - begin_;
    begin_ = splice.position;

    const size_t taken = std::min(bytes, splice.piece.size());
    bytes -= taken;
    pinned_bytes_ -= taken;
    splice.piece.remove_prefix(taken);
    if (splice.piece.empty()) splice.piece = splice.rest.Next();
    if (splice.piece.empty()) {
      splice.handle = {};
      ++first_splice_;
    }
  }
  splices_.clear();
  first_splice_ = 0;
  return bytes;
}

}  // namespace slabcached::net
