#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_CREDENTIAL_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_CREDENTIAL_H_

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/mutex.h"
#include "server/protocol/access/password.h"

namespace slabcached::protocol {

// The passwords of one login name. Once it is filled in, it is safe from any thread.
class Credential {
 public:
  void AddPassword(std::string_view password);
  void SetHash(std::string hash) { hash_ = std::move(hash); }

  // False if no password has this length. Quick.
  bool MayHaveSize(size_t size) const;
  // Quick. Empty if only CheckHash can tell.
  std::optional<bool> Check(std::string_view password) const;
  // Slow until it has once seen the right password, so that clients that connect for each request
  // do not each pay for a hash.
  bool CheckHash(std::string_view password) const;

 private:
  std::vector<PasswordDigest> digests_;
  std::string hash_;
  mutable base::Mutex mutex_;
  mutable std::optional<PasswordDigest> hashed_password_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_CREDENTIAL_H_
