#include <sys/stat.h>
#include <xxhash.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

#include "absl/strings/match.h"
#include "bench/line_reader.h"
#include "bench/replay/item_shapes.h"
#include "bench/replay/source.h"

namespace slabcached::bench::replay {
namespace {

constexpr size_t kHashDigits = 16;

struct TwitterRecord {
  uint64_t timestamp = 0;
  std::string_view key;
  uint32_t key_size = 0;
  uint32_t value_size = 0;
  Operation operation = Operation::kGet;
  uint32_t ttl = 0;
};

template <typename Number>
bool ReadNumber(std::string_view text, Number& number) {
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  return error == std::errc() && end == text.end();
}

std::optional<Operation> ReadOperation(std::string_view name) {
  if (name == "get" || name == "gets") return Operation::kGet;
  if (name == "delete") return Operation::kDelete;
  for (const char* write : {"set", "add", "replace", "cas", "append", "prepend", "incr", "decr"}) {
    if (name == write) return Operation::kSet;
  }
  return std::nullopt;
}

// Takes the last five fields from the right, because a key may hold commas.
std::optional<TwitterRecord> ReadTwitterRecord(std::string_view line) {
  std::array<std::string_view, 5> last;
  for (size_t i = last.size(); i-- > 0;) {
    const size_t comma = line.rfind(',');
    if (comma == std::string_view::npos) return std::nullopt;
    last[i] = line.substr(comma + 1);
    line = line.substr(0, comma);
  }
  const auto& [key_size, value_size, client, operation_name, ttl] = last;
  const size_t comma = line.find(',');
  const std::optional<Operation> operation = ReadOperation(operation_name);
  TwitterRecord record;
  if (comma == std::string_view::npos || !operation ||
      !ReadNumber(line.substr(0, comma), record.timestamp) ||
      !ReadNumber(key_size, record.key_size) || !ReadNumber(value_size, record.value_size) ||
      !ReadNumber(ttl, record.ttl)) {
    return std::nullopt;
  }
  record.key = line.substr(comma + 1);
  record.operation = *operation;
  return record;
}

bool IsTwitterHeading(std::string_view line) {
  return absl::StartsWithIgnoreCase({line.data(), line.size()}, "timestamp") &&
         std::count(line.begin(), line.end(), ',') == 6;
}

bool FitsInKey(char c) { return static_cast<uint8_t>(c) > ' ' && c != '\x7F'; }

class TraceSource final : public Source {
 public:
  TraceSource(const TenantSpec& tenant, uint64_t seed)
      : tenant_(tenant), seed_(seed), reader_(tenant.trace), format_(tenant.format) {}

  void StartPhase(const Traffic& traffic) override { shapes_.emplace(traffic); }

  absl::StatusOr<size_t> Fill(Batch batch) override {
    size_t count = 0;
    for (; count < batch.size(); ++count) {
      const std::optional<std::string_view> line = NextLine();
      if (!line) break;
      if (format_ == TraceFormat::kKeys) {
        FromKey(*line, batch[count]);
      } else if (const std::optional<TwitterRecord> record = ReadTwitterRecord(*line)) {
        FromRecord(*record, batch[count]);
      } else {
        return absl::InvalidArgumentError(
            reader_.Position() +
            ": expected timestamp,key,key size,value size,client id,operation,TTL");
      }
    }
    if (!reader_.status().ok()) return reader_.status();
    return count;
  }

  std::optional<double> recorded_seconds() const override {
    if (!first_timestamp_) return std::nullopt;
    return static_cast<double>(latest_timestamp_ - *first_timestamp_);
  }

  absl::StatusOr<uint64_t> CountRest() {
    uint64_t count = 0;
    while (NextLine()) ++count;
    if (!reader_.status().ok()) return reader_.status();
    return count;
  }

 private:
  // The first line settles the format, and may be a heading.
  std::optional<std::string_view> NextLine() {
    const std::optional<std::string_view> line = reader_.Next();
    if (!line || std::exchange(started_, true) || format_ == TraceFormat::kKeys) return line;
    const bool heading = IsTwitterHeading(*line);
    if (format_ == TraceFormat::kDetect) {
      format_ = heading || ReadTwitterRecord(*line) ? TraceFormat::kTwitter : TraceFormat::kKeys;
    }
    return heading ? reader_.Next() : line;
  }

  void FromKey(std::string_view key, Request& request) const {
    WriteKey(key, 0, request);
    shapes_->Describe(request);
    request.operation = tenant_.fill ? Operation::kGetOrFill : Operation::kGet;
  }

  void FromRecord(const TwitterRecord& record, Request& request) {
    if (!first_timestamp_) first_timestamp_ = record.timestamp;
    latest_timestamp_ = std::max(latest_timestamp_, record.timestamp);
    WriteKey(record.key, record.key_size, request);
    request.value_size = std::min(record.value_size, kLargestValue);
    request.operation = record.operation;
    // Reads record no TTL, so a fill takes that of the latest write.
    if (record.operation == Operation::kSet) latest_ttl_ = record.ttl;
    request.ttl = latest_ttl_;
    // A read of size 0 missed when it was recorded; whatever followed is in the trace.
    if (record.operation == Operation::kGet && record.value_size != 0 && tenant_.fill) {
      request.operation = Operation::kGetOrFill;
    }
  }

  // A key that the protocol cannot carry keeps its length, as far as it can, but becomes its hash.
  void WriteKey(std::string_view key, size_t padded_size, Request& request) const {
    request.key_hash = XXH3_64bits_withSeed(key.data(), key.size(), seed_);
    char* const start = request.key_text.data();
    char* out = std::copy(tenant_.prefix.begin(), tenant_.prefix.end(), start);
    const size_t wanted = tenant_.prefix.size() + key.size();
    if (!key.empty() && wanted <= cache::kMaxKeySize &&
        std::all_of(key.begin(), key.end(), FitsInKey)) {
      out = std::copy(key.begin(), key.end(), out);
    } else {
      out = std::to_chars(out, out + kHashDigits, request.key_hash, 16).ptr;
    }
    request.key_size =
        std::clamp<size_t>(std::max(wanted, padded_size), out - start, cache::kMaxKeySize);
    std::fill(out, start + request.key_size, '~');
  }

  const TenantSpec& tenant_;
  const uint64_t seed_;
  LineReader reader_;
  TraceFormat format_;
  std::optional<ItemShapes> shapes_;
  bool started_ = false;
  std::optional<uint64_t> first_timestamp_;
  uint64_t latest_timestamp_ = 0;
  uint32_t latest_ttl_ = 0;
};

}  // namespace

std::unique_ptr<Source> NewTraceSource(const TenantSpec& tenant, uint64_t seed) {
  return std::make_unique<TraceSource>(tenant, seed);
}

absl::StatusOr<std::optional<uint64_t>> TraceLength(const TenantSpec& tenant) {
  struct stat file {};
  if (tenant.trace == "-" || (stat(tenant.trace.c_str(), &file) == 0 && !S_ISREG(file.st_mode))) {
    return std::optional<uint64_t>();
  }
  const absl::StatusOr<uint64_t> count = TraceSource(tenant, 0).CountRest();
  if (!count.ok()) return count.status();
  return std::optional(*count);
}

}  // namespace slabcached::bench::replay
