#include "server/keys/inspector.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <string_view>
#include <thread>

#include "absl/cleanup/cleanup.h"
#include "server/keys/ranking.h"
#include "server/keys/walk.h"

namespace slabcached::keys {
namespace {

using std::chrono::steady_clock;
using Use = protocol::RequestSample::Use;

constexpr size_t kMostPrefixes = 4096;
constexpr uint64_t kBucketsInASample = 1 << 17;
constexpr std::chrono::milliseconds kNap(50);

absl::Status Busy() {
  return absl::ResourceExhaustedError("two listings of keys are being made already; try again");
}
absl::Status Stopping() { return absl::UnavailableError("the server is stopping"); }

std::string_view GroupOf(std::string_view key, const Question& question) {
  const size_t known =
      std::max(question.prefix.size(), key.starts_with(question.route) ? question.route.size() : 0);
  const size_t end = key.find(question.delimiter, known);
  if (end != std::string_view::npos) return key.substr(0, end + 1);
  const auto is_digit = [](char letter) { return letter >= '0' && letter <= '9'; };
  return {key.begin(), std::find_if(key.begin() + known, key.end(), is_digit)};
}

Holding HoldingOf(const cache::ItemView& item) {
  Holding holding{1, item.info().size, item.stored_size()};
  if (const cache::PackedValue* packed = item.packed()) {
    holding.memory_bytes -= packed->size - packed->bytes.size();
  }
  return holding;
}

// Keys rank by the size that clients have to move, however little memory it takes.
struct Value : Holding {
  uint64_t weight() const { return value_bytes; }
};

}  // namespace

absl::StatusOr<HotKeys> Inspector::Hot(const Question& question, std::chrono::milliseconds time) {
  const absl::Cleanup leave = [this] { --calls_; };
  if (++calls_ > kMostAtOnce) return Busy();
  HotKeys hot;
  const std::optional<protocol::RequestSample> sample =
      service_.SampleRequests(question.tenant, [&] {
        const steady_clock::time_point start = steady_clock::now();
        while (!stopped_ && steady_clock::now() < start + time) {
          std::this_thread::sleep_until(std::min(start + time, steady_clock::now() + kNap));
        }
        hot.seconds = std::chrono::duration<double>(steady_clock::now() - start).count();
      });
  if (!sample) return tenants::NoSuchTenant(question.tenant);
  if (stopped_) return Stopping();

  Ranking<Traffic> keys(sample->requests.size());
  Ranking<Traffic> prefixes(sample->requests.size());
  for (const protocol::RequestSample::Request& request : sample->requests) {
    if (!request.key.starts_with(question.prefix)) continue;
    const Traffic traffic{request.use == Use::kHit, request.use == Use::kMiss,
                          request.use == Use::kWrite, request.value_bytes};
    hot.total += traffic;
    keys.Add(request.key, traffic);
    prefixes.Add(GroupOf(request.key, question), traffic);
  }
  hot.share = 1 / static_cast<double>(sample->weight());
  hot.keys = keys.Take(question.rows);
  hot.prefixes = prefixes.Take(question.rows);
  if (sample->weight() > 1) {
    // A key that was drawn once or twice is more likely lucky than busy.
    std::erase_if(hot.keys, [](const auto& row) { return row.second.weight() < 3; });
  }
  return hot;
}

absl::StatusOr<BigKeys> Inspector::Big(const Question& question, bool all) {
  const absl::Cleanup leave = [this] { --calls_; };
  if (++calls_ > kMostAtOnce) return Busy();
  const std::shared_ptr<tenants::Tenant> tenant = registry_.Find(question.tenant);
  if (tenant == nullptr) return tenants::NoSuchTenant(question.tenant);

  BigKeys big;
  Ranking<Value> keys(2 * question.rows);
  Ranking<Holding> prefixes(kMostPrefixes);
  // Ranking can take long, so it waits until the bucket is unlocked.
  std::string texts;
  std::vector<std::pair<size_t, Holding>> found;
  const auto visit = [&](const cache::ItemView& item) {
    if (!item.key().starts_with(question.prefix)) return;
    texts += item.key();
    found.emplace_back(item.key().size(), HoldingOf(item));
  };
  Walk walk(tenant->cache());
  while ((all || walk.buckets_done() <= kBucketsInASample) && walk.Step(visit)) {
    if (stopped_) return Stopping();
    if (tenant->removed()) return tenants::NoSuchTenant(question.tenant);
    std::string_view rest = texts;
    for (const auto& [size, holding] : found) {
      const std::string_view key = rest.substr(0, size);
      rest.remove_prefix(size);
      big.total += holding;
      if (holding.value_bytes > keys.floor() || big.total.items <= question.rows) {
        keys.Add(key, {holding});
      }
      prefixes.Add(GroupOf(key, question), holding);
    }
    texts.clear();
    found.clear();
  }
  big.share = walk.share();
  for (auto& [key, value] : keys.Take(question.rows)) big.keys.emplace_back(std::move(key), value);
  big.prefixes = prefixes.Take(question.rows);
  return big;
}

}  // namespace slabcached::keys
