#include "server/protocol/access/rerouting.h"

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "cache/cache.h"

namespace slabcached::protocol {
namespace {

// Which tenant each key goes to. It borrows the prefixes.
class Owners {
 public:
  explicit Owners(const Prefixes& prefixes) {
    for (const auto& [tenant, prefix] : prefixes) {
      if (prefix.empty()) continue;
      tenants_[prefix] = tenant;
      sizes_.insert(prefix.size());
    }
  }

  std::string_view Of(std::string_view key) const {
    for (const size_t size : sizes_) {
      const auto found = tenants_.find(key.substr(0, size));
      if (found != tenants_.end()) return found->second;
    }
    return kDefaultTenant;
  }

 private:
  std::map<std::string_view, std::string_view> tenants_;
  std::set<size_t, std::greater<>> sizes_;
};

// A removed tenant may have held anything.
bool MayHold(const Entry* entry, std::string_view key) {
  if (entry == nullptr) return true;
  cache::Cache& cache = *entry->cache;
  return cache.Fetch(cache.Now(), cache.Hash(key),
                     {.kind = cache::FetchRequest::Kind::kPeek, .bump = false},
                     [](const cache::ItemView&, const cache::FetchEffect&) {});
}

void DropGained(std::string_view tenant, bool first_prefix, const Owners& was, const Owners& is,
                const Directory& directory) {
  cache::Cache& cache = *directory.Find(tenant)->cache;
  const cache::Caller caller = cache.Now();
  const std::unique_ptr<cache::Cursor> cursor = cache.NewCursor();
  std::vector<std::string> gained;
  const auto visit = [&](const cache::ItemView& item) {
    const std::string_view key = item.key();
    if (is.Of(key) == tenant && was.Of(key) != tenant) gained.emplace_back(key);
  };
  while (cursor->Step(caller.now, visit)) {
    for (const std::string& key : gained) {
      // What came by the tenant's own listener or login stays, unless the old route has a rival.
      if (first_prefix && !MayHold(directory.Find(was.Of(key)), key)) continue;
      cache.Delete(caller, cache.Hash(key));
    }
    gained.clear();
  }
}

}  // namespace

std::set<std::string> GainersOfKeys(const Prefixes& before, const Prefixes& after) {
  const Owners was(before);
  const Owners is(after);
  // Every key goes the same way as the longest prefix of either set that it has.
  std::set<std::string> gainers;
  for (const Prefixes* prefixes : {&before, &after}) {
    for (const auto& [tenant, prefix] : *prefixes) {
      if (is.Of(prefix) != was.Of(prefix)) gainers.emplace(is.Of(prefix));
    }
  }
  return gainers;
}

ItemFilter FilterOfRerouted(const Prefixes& before, const Prefixes& after) {
  if (GainersOfKeys(before, after).empty()) return nullptr;
  const auto kept = std::make_shared<const std::pair<Prefixes, Prefixes>>(before, after);
  return [kept, was = Owners(kept->first), is = Owners(kept->second)](std::string_view tenant,
                                                                      std::string_view key) {
    return is.Of(key) != tenant || was.Of(key) == tenant;
  };
}

void DropReroutedItems(const Prefixes& before, const Directory& directory) {
  const Owners was(before);
  const Owners is(directory.prefixes());
  for (const std::string& tenant : GainersOfKeys(before, directory.prefixes())) {
    if (directory.Find(tenant) == nullptr) continue;
    DropGained(tenant, tenant != kDefaultTenant && !before.contains(tenant), was, is, directory);
  }
}

}  // namespace slabcached::protocol
