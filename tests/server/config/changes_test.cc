#include <sys/stat.h>

#include "tests/server/config/fixture.h"

namespace slabcached::config {
namespace {

class Changes : public ConfigFixture {
 protected:
  using Values = std::map<std::string, std::string>;

  void Start(const std::string& text, const Words& flags = {}) {
    running_ = FromFile(text, flags).value();
  }
  // Does what the server does with an edit.
  void Apply(Edit edit, const std::string& name, const Values& values = {}) {
    running_ = PlanEdit(running_, edit, name, values).value();
    ASSERT_TRUE(WriteOverride(name, running_.sources).ok());
  }
  absl::StatusOr<Plan> Reload(const std::string& text) {
    Write("c.toml", text);
    return PlanReload(running_);
  }
  Config AfterRestart() const {
    return PlanStart(running_.sources.flags, running_.sources.stores).value().config;
  }

  Plan running_{.sources = {.flags = {}, .stores = snapshot::BuiltInStores()}, .config = {}};
};

TEST_F(Changes, AReloadNamesWhatNeedsARestartAndKeepsItsRunningValue) {
  Start("threads = 2\n[tenants.a]");
  const std::string text =
      "threads = 3\nmemory = '1g'\n[tenants.a]\ngrowth_factor = 2\ncrawler = false";
  for (int time = 0; time < 2; ++time) {
    running_ = Reload(text).value();
    EXPECT_EQ(running_.needs_restart, (Words{"threads", "tenants.a.growth_factor"}));
    EXPECT_EQ(running_.config.network.workers, 2);
    EXPECT_EQ(running_.config.pool.memory, kGiB);
    EXPECT_EQ(running_.config.tenants.at("a").options.cache,
              cache::CacheOptions{.tuning = {.crawler = false}});
  }
  EXPECT_TRUE(Refused(Reload("threads = 0"), "c.toml:1: threads:"));
  EXPECT_TRUE(Refused(Reload("\n"), "c.toml: is empty"));
}

TEST_F(Changes, AReloadWarnsOfAnEditThatAnotherLayerBeats) {
  Start("tenants_dir = 'd'\n[tenants.a]\npassword = 'x'", {"-m", "32"});
  Apply(Edit::kSet, "a", {{"password", "y"}});
  const Plan plan = Reload("memory = '1g'\ntenants_dir = 'd'\n[tenants.a]\npassword = 'z'").value();
  ASSERT_EQ(plan.warnings.size(), 2);
  EXPECT_TRUE(plan.warnings[0].ends_with("c.toml:1: memory has no effect, since -m beats it"));
  EXPECT_TRUE(plan.warnings[1].ends_with("d/a.toml:2: password beats it"));
}

TEST_F(Changes, AnAddedTenantSurvivesARestartInAPrivateFile) {
  Start("tenants_dir = 'd'\nlisten = 5");
  const std::string password = "a\"b\\c = [\u00E9]'#";
  Apply(Edit::kAdd, "new", {{"Listen", "6, unix:n.sock"}, {"password", password}, {"limit", "1m"}});
  Apply(Edit::kSet, "new", {{"weight", "2"}, {"limit", ""}});
  const Config config = AfterRestart();
  EXPECT_EQ(config.tenants.at("new").account.password, password);
  EXPECT_EQ(config.tenants.at("new").options.quota, tenants::Quota{.weight = 2});
  EXPECT_EQ(Addresses(config), (Words{"127.0.0.1:5", "127.0.0.1:6", "unix:" + Path("n.sock")}));
  struct stat file {};
  ASSERT_EQ(stat(Path("d/new.toml").c_str(), &file), 0);
  EXPECT_EQ(file.st_mode & 0777, 0600);

  Apply(Edit::kRemove, "new");
  EXPECT_NE(stat(Path("d/new.toml").c_str(), &file), 0);
  Apply(Edit::kAdd, "bare");
  EXPECT_TRUE(AfterRestart().tenants.contains("bare"));
}

TEST_F(Changes, ATenantOfTheMainFileCanBeChangedRemovedAndAddedAnew) {
  Write("secret", "old");
  Start("tenants_dir = 'd'\n[tenants.a]\nlimit = '2m'\nweight = 5\npassword_file = 'secret'");
  Apply(Edit::kSet, "a", {{"limit", ""}, {"password", "new"}});
  EXPECT_EQ(AfterRestart().tenants.at("a").given,
            (Values{{"password", "(hidden)"}, {"weight", "5"}}));
  Apply(Edit::kSet, "a", {{"password", ""}});
  EXPECT_EQ(AfterRestart().tenants.at("a").account.password, "");
  Apply(Edit::kRemove, "a");
  EXPECT_FALSE(AfterRestart().tenants.contains("a"));
  Apply(Edit::kAdd, "a", {{"prefix", "a:"}});
  EXPECT_EQ(AfterRestart().tenants.at("a").given, (Values{{"prefix", "a:"}}));
}

TEST_F(Changes, AnEditKeepsWhatWasWrittenByHandAndLeavesTheMainFileForAReload) {
  Write("d/a.toml", "");
  Start("tenants_dir = 'd'");
  Write("d/a.toml", "weight = 3");
  Write("d/b.toml", "weight = 4");
  Write("c.toml", "tenants_dir = 'd'\nmemory = '1g'");
  Apply(Edit::kSet, "a", {{"limit", "1m"}});
  EXPECT_EQ(running_.config.pool.memory, 64 * kMiB);
  EXPECT_EQ(AfterRestart().tenants.at("a").options.quota, (tenants::Quota{0, kMiB, 3}));
  EXPECT_TRUE(Refused(PlanEdit(running_, Edit::kAdd, "b", {}), "reload first"));
}

TEST_F(Changes, WithoutTenantsDirAnEditOutlastsAReloadAndTheDefaultPortStays) {
  Start("");
  Apply(Edit::kAdd, "a", {{"listen", "5"}});
  EXPECT_EQ(running_.warnings.size(), 2);
  EXPECT_EQ(Addresses(Reload("").value().config), (Words{"127.0.0.1:11211", "127.0.0.1:5"}));
}

TEST_F(Changes, BadEditsAreRefused) {
  Start("tenants_dir = 'd'\n[tenants.a]");
  for (const std::string& name :
       Words{"", "..", "../x", "a/b", ".a", "a\n", std::string(65, 'a')}) {
    EXPECT_TRUE(Refused(PlanEdit(running_, Edit::kAdd, name, {}), "a tenant's name is"));
  }
  EXPECT_TRUE(absl::IsAlreadyExists(PlanEdit(running_, Edit::kAdd, "a", {}).status()));
  EXPECT_TRUE(absl::IsNotFound(PlanEdit(running_, Edit::kSet, "b", {}).status()));
  EXPECT_TRUE(Refused(PlanEdit(running_, Edit::kRemove, "default", {}), "the shared listener"));
  const auto set = [this](const Values& values) {
    return PlanEdit(running_, Edit::kSet, "a", values);
  };
  EXPECT_TRUE(Refused(set({{"limt", ""}}), "tenants.a.limt: unknown key; did you mean limit?"));
  EXPECT_TRUE(Refused(set({{"reserve", "1g"}}), "tenants.a.reserve: the reserves add up"));
  EXPECT_TRUE(Refused(set({{"enabled", "false"}, {"x\n", "1"}}), "enabled: "));
  EXPECT_TRUE(absl::IsInvalidArgument(set({{"password_file", "none"}}).status()));
  EXPECT_TRUE(
      absl::IsInvalidArgument(WriteOverride("a", set({{"prefix", "\xFF"}}).value().sources)));
}

}  // namespace
}  // namespace slabcached::config
