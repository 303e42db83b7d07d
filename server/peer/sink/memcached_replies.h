// Reads what a memcached sends to a server that warms from it. It trusts none of it.

#ifndef SLABCACHED_SERVER_PEER_SINK_MEMCACHED_REPLIES_H_
#define SLABCACHED_SERVER_PEER_SINK_MEMCACHED_REPLIES_H_

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "cache/types.h"
#include "server/peer/wire/frames.h"

namespace slabcached::peer {

// Reads the first line, without its end, and if it is whole, moves `input` past it.
Scan ScanLine(std::string_view& input, std::string_view& line);

// Its start, for a message.
std::string Quoted(std::string_view line);

// The value of the word `NAME=VALUE` in a line of a dump or a watch.
std::string_view FieldOf(std::string_view line, std::string_view name);
// Of such a line. Nothing if it has none, or one that cannot be a key.
std::optional<std::string> KeyOf(std::string_view line);

// Appends an `mg` that leaves the LRU alone. False if the key cannot be written in one.
bool AppendMetaGet(std::string& out, std::string_view key);

// The line of a hit.
struct MetaHit {
  size_t size = 0;
  int64_t ttl = -1;
  cache::ItemInfo info{};
};
std::optional<MetaHit> ParseMetaHit(std::string_view line);

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_SINK_MEMCACHED_REPLIES_H_
