// The load generator's command line.

#include <sys/prctl.h>

#include <algorithm>
#include <cstdio>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "absl/status/status.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_split.h"
#include "bench/load/driver.h"

namespace slabcached::bench {
namespace {

constexpr char kUsage[] = R"(usage: load --ports=PORT[,PORT...] [OPTION=VALUE]...
Sends gets and sets to a memcached-compatible server on 127.0.0.1, and prints the result as JSON.

  --ports=LIST        with several, each is a tenant's listener
  --prefixes=1        tenants on one port, whose keys start with t000:, t001:, ...
  --first-prefix=0    the number in the first prefix
  --protocol=text     text, meta or binary
  --connections=64
  --depth=1           requests that a connection sends at once
  --seconds=5
  --rate=0            requests a second in an open loop; 0 is a closed loop
  --keys=100000       over all tenants
  --zipf=0            the exponent of the keys' popularity; 0 is uniform
  --value-bytes=100
  --smallest-value-bytes=N   spreads the sizes from N to --value-bytes
  --values=FILE       a value on each line, instead of random bytes
  --keys-per-get=1
  --set-fraction=0    from 0 to 1
  --seed=1
  --fill              store every key once instead
  --refill            store each key that a get has missed
  --reconnect         a new connection for each request or batch
)";

template <typename Number>
absl::Status Parse(std::string_view text, double low, double high, Number& out) {
  double number = 0;
  if (!absl::SimpleAtod(std::string(text), &number) || !(number >= low && number <= high) ||
      static_cast<double>(static_cast<Number>(number)) != number) {
    return absl::InvalidArgumentError(absl::StrFormat("expected a %snumber from %g to %g",
                                                      std::is_integral_v<Number> ? "whole " : "",
                                                      low, high));
  }
  out = static_cast<Number>(number);
  return absl::OkStatus();
}

absl::Status ParsePorts(std::string_view text, std::vector<uint16_t>& ports) {
  absl::Status status;
  const std::vector<std::string> items = absl::StrSplit(std::string(text), ',');
  for (const std::string& port : items) {
    status.Update(Parse(port, 1, 65535, ports.emplace_back()));
  }
  return status;
}

absl::Status ParseProtocol(std::string_view text, Protocol& protocol) {
  if (text != "text" && text != "meta" && text != "binary") {
    return absl::InvalidArgumentError("expected text, meta or binary");
  }
  protocol = text == "text"   ? Protocol::kText
             : text == "meta" ? Protocol::kMeta
                              : Protocol::kBinary;
  return absl::OkStatus();
}

absl::Status ParseFlag(std::string_view flag, LoadOptions& options) {
  WorkloadOptions& work = options.workload;
  if (flag == "--fill") {
    work.fill = true;
    return absl::OkStatus();
  }
  if (flag == "--reconnect") {
    options.reconnect = true;
    return absl::OkStatus();
  }
  if (flag == "--refill") {
    options.refill = true;
    return absl::OkStatus();
  }
  const std::string_view name = flag.substr(0, flag.find('='));
  const std::string_view value = flag.substr(std::min(name.size() + 1, flag.size()));
  if (name == "--ports") return ParsePorts(value, options.ports);
  if (name == "--prefixes") return Parse(value, 1, 1000, work.tenants);
  if (name == "--first-prefix") return Parse(value, 0, 999, work.first_prefix);
  if (name == "--protocol") return ParseProtocol(value, work.protocol);
  if (name == "--connections") return Parse(value, 1, 1e5, options.connections);
  if (name == "--depth") return Parse(value, 1, 1e4, options.depth);
  if (name == "--seconds") return Parse(value, 0.001, 86400, options.seconds);
  if (name == "--rate") return Parse(value, 0, 1e8, options.rate);
  if (name == "--keys") return Parse(value, 1, 1e12, work.keys);
  if (name == "--zipf") return Parse(value, 0, 4, work.zipf);
  if (name == "--value-bytes") return Parse(value, 0, 1 << 30, work.value_bytes);
  if (name == "--smallest-value-bytes") return Parse(value, 1, 1 << 30, work.smallest_value_bytes);
  if (name == "--values") {
    auto records = Records::Read(std::string(value));
    if (records.ok()) work.records = *records;
    return records.status();
  }
  if (name == "--keys-per-get") return Parse(value, 1, 1e6, work.keys_per_get);
  if (name == "--set-fraction") return Parse(value, 0, 1, work.set_fraction);
  if (name == "--seed") return Parse(value, 0, 1e15, work.seed);
  return absl::InvalidArgumentError("no such option; try --help");
}

// Returns what is wrong with the options taken together, or null.
const char* Reconcile(LoadOptions& options) {
  WorkloadOptions& work = options.workload;
  if (options.ports.empty()) return "--ports is needed; try --help";
  if (options.ports.size() > 1) {
    if (work.tenants > 1) return "--prefixes needs a single port";
    if (options.connections < options.ports.size()) return "fewer connections than ports";
    work.tenants = options.ports.size();
  }
  if (work.first_prefix + work.tenants > 1000) return "the last prefix is t999:";
  if (work.keys < work.tenants) return "fewer keys than tenants";
  if (options.rate != 0 && options.rate < 1) return "--rate is 0, or at least 1";
  if (work.fill && options.rate != 0) return "--fill runs in a closed loop, without --rate";
  if (options.reconnect && options.rate != 0) return "--reconnect runs in a closed loop";
  if (options.refill && (options.rate != 0 || options.depth != 1 || work.keys_per_get != 1)) {
    return "--refill takes single gets in a closed loop";
  }
  return nullptr;
}

int Fail(int code, std::string_view message) {
  std::fprintf(stderr, "load: %.*s\n", static_cast<int>(message.size()), message.data());
  return code;
}

void Print(const LoadResult& result) {
  const auto micros = [&](double fraction) {
    return static_cast<double>(result.latency.Percentile(fraction)) / 1000;
  };
  absl::PrintF(R"({"seconds": %.3f, "requests": %d, "keys_read": %d, "keys_written": %d, )"
               R"("hits": %d, "p50_us": %.1f, "p99_us": %.1f, "p999_us": %.1f, "max_us": %.1f})"
               "\n",
               result.seconds, result.requests, result.keys_read, result.keys_written, result.hits,
               micros(0.5), micros(0.99), micros(0.999), micros(1));
}

int Main(std::span<char*> arguments) {
  LoadOptions options;
  for (const std::string_view flag : arguments) {
    if (flag == "--help" || flag == "-h") return std::fputs(kUsage, stdout) < 0;
    if (const absl::Status status = ParseFlag(flag, options); !status.ok()) {
      return Fail(2, std::string(flag) + ": " + std::string(status.message()));
    }
  }
  if (const char* problem = Reconcile(options)) return Fail(2, problem);
  // Or the kernel would let the open loop's sleeps run 50 microseconds late.
  prctl(PR_SET_TIMERSLACK, 1);
  const absl::StatusOr<LoadResult> result = RunLoad(options);
  if (!result.ok()) return Fail(1, std::string(result.status().message()));
  Print(*result);
  return 0;
}

}  // namespace
}  // namespace slabcached::bench

int main(int argc, char** argv) { return slabcached::bench::Main({argv + 1, argv + argc}); }
