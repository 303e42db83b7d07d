// What a cache should hold, kept in a plain map. Each command says what the cache should have
// answered, by the contracts in cache/requests.h. The cache chooses fresh CAS values, so the caller
// passes in the one that it chose.

#ifndef SLABCACHED_TESTS_CACHE_MODEL_H_
#define SLABCACHED_TESTS_CACHE_MODEL_H_

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <string>

#include "cache/requests.h"

namespace slabcached::cache {

class Model {
 public:
  struct Entry {
    std::string value{};
    uint32_t flags = 0;
    Tick expiry = kNever;
    uint64_t cas = 0;
    bool stale = false;
    bool win_sent = false;
    // Stays the same for as long as the key is there without a break.
    uint64_t tenure = 0;
  };

  struct Fetched {
    Entry shown;
    FetchEffect effect;
  };

  explicit Model(size_t max_value_size) : max_value_size_(max_value_size) {}

  void SetTime(Tick now);
  void Flush(Tick at);
  std::optional<Tick> pending_flush() const { return pending_flush_; }

  // Null unless it is live.
  Entry* Find(const std::string& key);
  Entry& Put(const std::string& key, Entry entry);
  void Erase(const std::string& key) { entries_.erase(key); }
  const std::map<std::string, Entry>& Live();

  std::optional<Fetched> Fetch(const std::string& key, const FetchRequest& request, uint64_t cas);
  Result Store(const std::string& key, const StoreRequest& request, uint64_t cas);
  Result Delete(const std::string& key, const DeleteRequest& request, uint64_t cas);
  Result Arithmetic(const std::string& key, const ArithmeticRequest& request, uint64_t cas);

 private:
  static Outcome Admit(const Entry* old, const StoreRequest& request);

  const size_t max_value_size_;
  std::map<std::string, Entry> entries_;
  Tick now_ = 0;
  std::optional<Tick> pending_flush_;
  uint64_t tenures_ = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_TESTS_CACHE_MODEL_H_
