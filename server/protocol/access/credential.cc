#include "server/protocol/access/credential.h"

namespace slabcached::protocol {

void Credential::AddPassword(std::string_view password) { digests_.emplace_back(password); }

bool Credential::MayHaveSize(size_t size) const {
  for (const PasswordDigest& digest : digests_) {
    if (digest.size() == size) return true;
  }
  if (hash_.empty()) return false;
  base::MutexLock lock(mutex_);
  return !hashed_password_ || hashed_password_->size() == size;
}

std::optional<bool> Credential::Check(std::string_view password) const {
  bool matches = false;
  for (const PasswordDigest& digest : digests_) matches |= digest.Matches(password);
  if (matches || hash_.empty()) return matches;
  base::MutexLock lock(mutex_);
  if (!hashed_password_) return std::nullopt;
  return hashed_password_->Matches(password);
}

bool Credential::CheckHash(std::string_view password) const {
  if (const std::optional<bool> known = Check(password)) return *known;
  if (!MatchesHash(password, hash_)) return false;
  base::MutexLock lock(mutex_);
  hashed_password_.emplace(password);
  return true;
}

}  // namespace slabcached::protocol
