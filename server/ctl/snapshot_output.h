// What the offline snapshot commands print. Each result ends with a newline.

#ifndef SLABCACHED_SERVER_CTL_SNAPSHOT_OUTPUT_H_
#define SLABCACHED_SERVER_CTL_SNAPSHOT_OUTPUT_H_

#include <cstdint>
#include <string>

#include "snapshot/offline.h"

namespace slabcached::ctl {

enum class ListingKind : uint8_t { kInspected, kVerified, kCopied };

std::string ListingAsText(const snapshot::Listing& listing, ListingKind kind);
std::string ListingAsJson(const snapshot::Listing& listing, ListingKind kind);
std::string ErrorAsJson(const std::string& message);

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_SNAPSHOT_OUTPUT_H_
