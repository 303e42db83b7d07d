// The end of a set's value, as it goes from the socket straight into its item.

#ifndef SLABCACHED_SERVER_PROTOCOL_COMMANDS_DIRECT_VALUE_H_
#define SLABCACHED_SERVER_PROTOCOL_COMMANDS_DIRECT_VALUE_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "absl/container/inlined_vector.h"
#include "cache/requests.h"
#include "server/net/interface/session.h"

namespace slabcached::protocol {

class DirectValue final : public cache::Inflow {
 public:
  // Less is copied sooner than the two further system calls are made, and more would be a long
  // turn.
  static constexpr size_t kSmallest = size_t{24} << 10;
  static constexpr size_t kLargest = size_t{1} << 20;

  enum class State : uint8_t { kUnread, kRead, kBadEnd, kBroken };

  // `bytes` include `end`, which must follow the value, and has at most two.
  DirectValue(net::Unread& unread, size_t bytes, std::string_view end)
      : unread_(unread), size_(bytes - end.size()), end_(end) {}

  State state() const { return state_; }
  size_t size() const override { return size_; }

  bool ReadInto(std::span<const std::span<char>> pieces) override {
    std::array<char, 2> end{};
    absl::InlinedVector<std::span<char>, 65> all(pieces.begin(), pieces.end());
    if (!end_.empty()) all.emplace_back(end.data(), end_.size());
    state_ = !unread_.ReadInto(all)                              ? State::kBroken
             : end_ != std::string_view(end.data(), end_.size()) ? State::kBadEnd
                                                                 : State::kRead;
    return state_ == State::kRead;
  }

 private:
  net::Unread& unread_;
  const size_t size_;
  const std::string_view end_;
  State state_ = State::kUnread;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_COMMANDS_DIRECT_VALUE_H_
