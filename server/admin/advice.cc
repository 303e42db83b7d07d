#include "server/admin/advice.h"

#include <algorithm>
#include <cstdint>

#include "absl/strings/str_format.h"

namespace slabcached::admin {
namespace {

// Changes of the hit ratio. The estimate is good to about 3 points, so less is not called a gain.
constexpr double kWorthDoubling = 0.03;
constexpr double kWorthQuadrupling = 0.06;
constexpr double kUnnoticed = 0.01;
// A tenant at its limit is a few pages short of it while they move.
constexpr double kNearLimit = 0.9;

double HitRatioAt(const TenantSurvey& tenant, double factor) {
  const auto point = std::find_if(tenant.curve.begin(), tenant.curve.end() - 1,
                                  [&](const auto& each) { return each.factor >= factor; });
  return point->hit_ratio;
}

std::string Change(const TenantSurvey& tenant, double factor) {
  return absl::StrFormat("the hit ratio from %.0f%% to %.0f%%", 100 * HitRatioAt(tenant, 1),
                         100 * HitRatioAt(tenant, factor));
}

const char* Remedy(const TenantSurvey& tenant, double factor) {
  const auto held = static_cast<double>(tenant.held_bytes);
  const auto limit = static_cast<double>(tenant.quota.limit.value_or(UINT64_MAX));
  if (held >= kNearLimit * limit) return "It is at its limit: raise that first.";
  return factor * held > limit ? "Raise its limit, and then its reserve or its weight."
                               : "Raise its reserve or its weight, or add memory.";
}

Advice Grow(const TenantSurvey& tenant, const char* how_much, double factor) {
  return {"grow", absl::StrFormat("%s the memory would raise %s. %s", how_much,
                                  Change(tenant, factor), Remedy(tenant, factor))};
}

}  // namespace

Advice Advise(const TenantSurvey& tenant) {
  if (tenant.curve.empty()) return {"unknown", "There have been too few reads for an estimate."};
  const double now = HitRatioAt(tenant, 1);
  if (HitRatioAt(tenant, 2) - now >= kWorthDoubling) return Grow(tenant, "Twice", 2);
  if (HitRatioAt(tenant, 4) - now >= kWorthQuadrupling) return Grow(tenant, "Four times", 4);
  if (now - HitRatioAt(tenant, 0.5) < kUnnoticed) {
    return {"shrink", "Half the memory would cost less than a point of hit ratio."};
  }
  return {"fits",
          "More memory would win little, and half would lower " + Change(tenant, 0.5) + "."};
}

}  // namespace slabcached::admin
