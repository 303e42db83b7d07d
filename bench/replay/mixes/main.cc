// Runs generated mixes against the engine and a plain LRU, and lists those in which the engine
// lags.

#include <algorithm>
#include <cstdlib>
#include <iostream>
#include <string>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "bench/replay/mixes/generator.h"
#include "bench/replay/mixes/lag.h"

namespace slabcached::bench::replay {
namespace {

constexpr double kPointsAllowed = 3;
// Part-filled pages and floors can tip a mix that only just fits. One that is also behind an LRU of
// this share of the memory has another cause.
constexpr double kSmallerLru = 0.85;
constexpr char kUsage[] =
    "Usage: mixes FIRST_SEED LAST_SEED   lists the mixes more than 3 points behind a plain LRU\n"
    "       mixes SEED                   prints that mix as a workload file for replay\n";

int Hunt(uint64_t first, uint64_t last) {
  size_t behind = 0;
  size_t behind_smaller = 0;
  size_t ahead = 0;
  double sum = 0;
  double worst = -100;
  for (uint64_t seed = first; seed <= last; ++seed) {
    const Draft mix = GenerateMix(seed);
    const absl::StatusOr<Lag> lag = MeasureLag(mix);
    if (!lag.ok()) {
      std::cerr << "mixes: seed " << seed << ": " << lag.status().message() << "\n";
      return EXIT_FAILURE;
    }
    sum += lag->overall;
    ahead += lag->overall < -kPointsAllowed;
    worst = std::max(worst, lag->worst());
    if (lag->worst() <= kPointsAllowed) continue;
    ++behind;
    const double less = MeasureLag(mix, kSmallerLru).value_or(*lag).worst();
    behind_smaller += less > kPointsAllowed;
    std::string line = absl::StrFormat("%6d  overall %5.1f  kept %5.1f  smaller LRU %5.1f ", seed,
                                       lag->overall, lag->kept, less);
    for (const TenantDraft& tenant : mix.tenants) {
      line += " " + tenant.name + (tenant.name == lag->kept_tenant ? "*" : "");
    }
    std::cout << line << std::endl;
  }
  const uint64_t count = last - first + 1;
  std::cout << absl::StrFormat(
      "%d mixes: %d more than %g points behind (at worst %.1f), %d of them behind the smaller LRU "
      "too; %d as far ahead; %.1f ahead on "
      "average\n",
      count, behind, kPointsAllowed, worst, behind_smaller, ahead,
      -sum / static_cast<double>(count));
  return behind == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

int Main(const std::vector<std::string>& arguments) {
  uint32_t first = 0;
  uint32_t last = 0;
  if (arguments.empty() || arguments.size() > 2 || !absl::SimpleAtoi(arguments.front(), &first) ||
      !absl::SimpleAtoi(arguments.back(), &last) || first == 0 || last < first) {
    std::cerr << kUsage << "Seeds count from 1.\n";
    return EXIT_FAILURE;
  }
  if (arguments.size() == 2) return Hunt(first, last);
  std::cout << FormatMix(GenerateMix(first));
  return EXIT_SUCCESS;
}

}  // namespace
}  // namespace slabcached::bench::replay

int main(int argc, char** argv) { return slabcached::bench::replay::Main({argv + 1, argv + argc}); }
