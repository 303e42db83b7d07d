#ifndef SLABCACHED_SERVER_VERSION_H_
#define SLABCACHED_SERVER_VERSION_H_

namespace slabcached::server {

inline constexpr char kVersion[] = "0.2.0";

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_VERSION_H_
