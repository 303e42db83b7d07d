// Lines that several parts of the text protocol send. Clients match them to the letter.

#ifndef SLABCACHED_SERVER_PROTOCOL_WIRE_MESSAGES_H_
#define SLABCACHED_SERVER_PROTOCOL_WIRE_MESSAGES_H_

#include <string_view>

namespace slabcached::protocol {

// The memcached release whose protocol this is.
inline constexpr std::string_view kProtocolVersion = "1.6.45";

inline constexpr std::string_view kOk = "OK";
inline constexpr std::string_view kError = "ERROR";
inline constexpr std::string_view kBadFormat = "CLIENT_ERROR bad command line format";
inline constexpr std::string_view kBadChunk = "CLIENT_ERROR bad data chunk";
inline constexpr std::string_view kBadExptime = "CLIENT_ERROR invalid exptime argument";
inline constexpr std::string_view kUnauthenticated = "CLIENT_ERROR unauthenticated";
inline constexpr std::string_view kNotNumeric =
    "CLIENT_ERROR cannot increment or decrement non-numeric value";
inline constexpr std::string_view kTooLargeToStore = "SERVER_ERROR object too large for cache";
inline constexpr std::string_view kNoMemoryToStore = "SERVER_ERROR out of memory storing object";
inline constexpr std::string_view kNoMemoryToCount = "SERVER_ERROR out of memory";
inline constexpr std::string_view kTooManyConnections = "ERROR Too many open connections";

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_WIRE_MESSAGES_H_
