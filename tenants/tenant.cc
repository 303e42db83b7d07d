#include "tenants/tenant.h"

#include <utility>

#include "cache/housekeeper.h"
#include "tenants/page_account.h"

namespace slabcached::tenants {

Tenant::Tenant(const TenantOptions& options, std::unique_ptr<PageAccount> account,
               const base::Clock& clock, uint32_t lanes)
    : name_(options.name),
      account_(std::move(account)),
      cache_(options.cache, *account_, clock, lanes) {}

Tenant::~Tenant() = default;

Quota Tenant::quota() const { return account_->quota(); }

uint64_t Tenant::held_bytes() const { return account_->held() * account_->pool().page_size(); }

uint64_t Tenant::max_bytes() const { return account_->max_pages() * account_->pool().page_size(); }

bool Tenant::removed() const { return account_->closed(); }

std::vector<SizingPoint> Tenant::SizingCurve() const {
  const auto held = static_cast<double>(held_bytes());
  std::vector<SizingPoint> curve;
  for (const cache::CurvePoint& point : cache_.housekeeper().EstimateHitCurve()) {
    curve.push_back({point.factor, static_cast<uint64_t>(held * point.factor), point.hit_ratio});
  }
  return curve;
}

}  // namespace slabcached::tenants
