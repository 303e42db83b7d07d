// What the admin API does at moments that an end-to-end test cannot hit.

#include <gtest/gtest.h>

#include <cstdlib>
#include <memory>
#include <string>

#include "server/admin/routes.h"
#include "tests/server/protocol/test_server.h"

namespace slabcached::admin {
namespace {

// Begins to stop once it has been asked for its phase so many times.
class StoppingServer final : public server::Control {
 public:
  using Change = absl::StatusOr<server::ChangeReport>;

  explicit StoppingServer(int answers) : answers_(answers) {}

  server::Phase phase() const override {
    return answers_-- > 0 ? server::Phase::kServing : server::Phase::kStopping;
  }
  tenants::Registry& registry() override { return server_.registry(); }
  uint32_t spare_lane() const override { return 0; }

  std::string admin_token() const override { std::abort(); }
  std::shared_ptr<const server::TenantDescriptions> DescribeTenants() const override {
    std::abort();
  }
  Change AddTenant(const std::string&, const server::KeyValues&) override { std::abort(); }
  Change SetTenant(const std::string&, const server::KeyValues&) override { std::abort(); }
  Change RemoveTenant(const std::string&) override { std::abort(); }
  Change Reload() override { std::abort(); }
  absl::StatusOr<upgrade::Report> Upgrade(std::chrono::milliseconds) override { std::abort(); }
  bool handing_over() const override { return false; }
  absl::Status StartWarming(const std::string&, const server::KeyValues&) override { std::abort(); }
  peer::Warmer& warmer() override { std::abort(); }
  absl::StatusOr<keys::Deletion> DeleteKeys(const std::string&, const std::string&) override {
    std::abort();
  }
  keys::Inspector& inspector() override { std::abort(); }
  const keys::Eraser& eraser() const override { std::abort(); }
  const protocol::Service& service() const override { std::abort(); }
  net::Network& network() override { std::abort(); }
  snapshot::Manager* snapshots() override { std::abort(); }

 private:
  mutable int answers_;
  protocol::TestServer server_;
};

TEST(AdminRoutesTest, FlushThatMayMissTheFinalSaveIsNotAcknowledged) {
  Request flush;
  flush.method = "POST";
  flush.path = "/api/v1/tenants/default/flush";
  base::NullLog log;
  for (const auto& [answers, status] : {std::pair{0, 503}, {1, 503}, {2, 200}}) {
    StoppingServer control(answers);
    EXPECT_EQ(Route(flush, control, log).status, status) << answers;
  }
}

}  // namespace
}  // namespace slabcached::admin
