#include "server/protocol/password.h"

#include <sodium.h>

#include <array>

#include "base/check.h"

namespace slabcached::protocol {
namespace {

// OWASP's least for Argon2id. More would count against the server's resident memory at each login.
constexpr size_t kHashMemory = size_t{19} << 20;
constexpr uint64_t kHashPasses = 2;

using Digest = std::array<unsigned char, crypto_generichash_BYTES>;

void StartSodium() { SLAB_CHECK(sodium_init() >= 0); }

Digest DigestOf(std::string_view text) {
  Digest digest;
  crypto_generichash(digest.data(), digest.size(),
                     reinterpret_cast<const unsigned char*>(text.data()), text.size(), nullptr, 0);
  return digest;
}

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

bool SamePassword(std::string_view a, std::string_view b) {
  StartSodium();
  // Digests have one length, whatever the passwords' are.
  return sodium_memcmp(DigestOf(a).data(), DigestOf(b).data(), sizeof(Digest)) == 0;
}

}  // namespace slabcached::protocol
