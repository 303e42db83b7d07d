// Passwords and their Argon2id hashes. Safe from any thread.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_PASSWORD_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_PASSWORD_H_

#include <array>
#include <cstddef>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace slabcached::protocol {

// A salted hash in the usual `$argon2id$v=19$...` form. Takes tens of milliseconds.
absl::StatusOr<std::string> HashPassword(std::string_view password);

// Whether `text` has the form of an Argon2 hash. Quick.
bool IsPasswordHash(std::string_view text);

// As slow as hashing.
bool MatchesHash(std::string_view password, const std::string& hash);

// Stands in for a password in memory, under a random key.
class PasswordDigest {
 public:
  explicit PasswordDigest(std::string_view password);

  // The time taken tells nothing of the right password.
  bool Matches(std::string_view password) const;
  size_t size() const { return size_; }

  // For another process. What Export has not made matches nothing.
  std::string Export() const;
  static PasswordDigest Import(size_t size, std::string_view exported);

 private:
  using Bytes = std::array<unsigned char, 32>;

  PasswordDigest() = default;
  Bytes DigestOf(std::string_view password) const;

  size_t size_ = 0;
  Bytes key_{};
  Bytes digest_{};
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_PASSWORD_H_
