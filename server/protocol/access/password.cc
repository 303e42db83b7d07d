#include "server/protocol/access/password.h"

#include <sodium.h>

#include <algorithm>

#include "base/check.h"

namespace slabcached::protocol {
namespace {

// OWASP's least for Argon2id. More would count against the server's resident memory at each login.
constexpr size_t kHashMemory = size_t{19} << 20;
constexpr uint64_t kHashPasses = 2;

void StartSodium() { SLAB_CHECK(sodium_init() >= 0); }

}  // namespace

absl::StatusOr<std::string> HashPassword(std::string_view password) {
  StartSodium();
  char hash[crypto_pwhash_STRBYTES];
  if (crypto_pwhash_str(hash, std::string(password).c_str(), password.size(), kHashPasses,
                        kHashMemory) != 0) {
    return absl::ResourceExhaustedError("not enough memory to hash the password");
  }
  return std::string(hash);
}

bool IsPasswordHash(std::string_view text) {
  StartSodium();
  return text.size() < crypto_pwhash_STRBYTES && text.find('\0') == std::string_view::npos &&
         crypto_pwhash_str_needs_rehash(std::string(text).c_str(), kHashPasses, kHashMemory) >= 0;
}

bool MatchesHash(std::string_view password, const std::string& hash) {
  StartSodium();
  return crypto_pwhash_str_verify(hash.c_str(), std::string(password).c_str(), password.size()) ==
         0;
}

PasswordDigest::PasswordDigest(std::string_view password) : size_(password.size()) {
  StartSodium();
  randombytes_buf(key_.data(), key_.size());
  digest_ = DigestOf(password);
}

std::string PasswordDigest::Export() const {
  return std::string(key_.begin(), key_.end()) + std::string(digest_.begin(), digest_.end());
}

PasswordDigest PasswordDigest::Import(size_t size, std::string_view exported) {
  StartSodium();
  PasswordDigest digest;
  digest.size_ = size;
  if (exported.size() == 2 * sizeof(Bytes)) {
    std::copy_n(exported.begin(), sizeof(Bytes), digest.key_.begin());
    std::copy_n(exported.begin() + sizeof(Bytes), sizeof(Bytes), digest.digest_.begin());
  }
  return digest;
}

bool PasswordDigest::Matches(std::string_view password) const {
  return sodium_memcmp(DigestOf(password).data(), digest_.data(), digest_.size()) == 0;
}

PasswordDigest::Bytes PasswordDigest::DigestOf(std::string_view password) const {
  Bytes digest;
  crypto_generichash(digest.data(), digest.size(),
                     reinterpret_cast<const unsigned char*>(password.data()), password.size(),
                     key_.data(), key_.size());
  return digest;
}

}  // namespace slabcached::protocol
