// The client's side of the text, meta and binary protocols: just gets and sets.

#ifndef SLABCACHED_BENCH_LOAD_WIRE_H_
#define SLABCACHED_BENCH_LOAD_WIRE_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace slabcached::bench {

enum class Protocol : uint8_t { kText, kMeta, kBinary };

// Several keys make one request, in the form that the protocol's usual clients give a multiget.
void AppendGet(Protocol protocol, std::span<const std::string_view> keys, std::string& out);
void AppendSet(Protocol protocol, std::string_view key, std::string_view value, std::string& out);

// Follows one connection's replies, however they are cut, without keeping their values.
class ReplyScanner {
 public:
  struct Tally {
    uint64_t requests = 0;  // Answered in full.
    uint64_t hits = 0;
    std::string error;  // The first reply that is neither a hit, a miss nor a stored value.
  };

  // `multiget` says whether gets have several keys.
  ReplyScanner(Protocol protocol, bool multiget) : protocol_(protocol), multiget_(multiget) {}

  Tally Scan(std::string_view bytes);

 private:
  // These return the size of the header at the start of `bytes`, or 0 if it is not all there.
  size_t ScanLine(std::string_view bytes, Tally& tally);
  size_t ScanPacket(std::string_view bytes, Tally& tally);

  Protocol protocol_;
  bool multiget_;
  std::string partial_header_;
  size_t body_left_ = 0;
  bool body_ends_request_ = false;
};

}  // namespace slabcached::bench

#endif  // SLABCACHED_BENCH_LOAD_WIRE_H_
