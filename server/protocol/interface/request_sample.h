// A random share of one tenant's commands on keys.

#ifndef SLABCACHED_SERVER_PROTOCOL_INTERFACE_REQUEST_SAMPLE_H_
#define SLABCACHED_SERVER_PROTOCOL_INTERFACE_REQUEST_SAMPLE_H_

#include <cstdint>
#include <string>
#include <vector>

namespace slabcached::protocol {

struct RequestSample {
  enum class Use : uint8_t { kHit, kMiss, kWrite };

  struct Request {
    std::string key;
    Use use = Use::kHit;
    uint32_t value_bytes = 0;  // Sent or received.
    uint32_t lot = 0;          // What it drew.
  };

  // It has every request whose lot was at most `highest_lot`.
  std::vector<Request> requests;
  uint32_t highest_lot = UINT32_MAX;

  // How many requests each stands for.
  uint64_t weight() const { return (uint64_t{1} << 32) / (uint64_t{highest_lot} + 1); }
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_INTERFACE_REQUEST_SAMPLE_H_
