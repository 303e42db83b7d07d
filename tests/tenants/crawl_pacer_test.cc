#include "tenants/crawl_pacer.h"

#include <chrono>
#include <map>
#include <string>

#include "gtest/gtest.h"

namespace slabcached::tenants {
namespace {

// How often each tenant is crawled in 1,000 rounds, a second apart.
std::map<std::string, int> Crawls(const std::map<std::string, cache::Crawler::Work>& tenants) {
  CrawlPacer pacer;
  std::map<std::string, int> crawls;
  for (int second = 0; second < 1000; ++second) {
    pacer.BeginRound(std::chrono::seconds(second));
    for (const auto& [name, work] : tenants) {
      if (pacer.Resting(name)) continue;
      ++crawls[name];
      pacer.Record(name, work);
    }
  }
  return crawls;
}

TEST(CrawlPacer, OnlyTheTenantWhoseCrawlsAreLongAndFruitlessWaits) {
  auto crawls = Crawls({{"huge", {.checked = 50'000'000}},
                        {"small", {.checked = 100'000}},
                        {"fruitful", {.checked = 50'000'000, .freed = 10'000'000}}});
  EXPECT_NEAR(crawls["huge"], 40, 2);
  EXPECT_EQ(crawls["small"], 1000);
  EXPECT_EQ(crawls["fruitful"], 1000);
}

TEST(CrawlPacer, ManyTenantsTakeNoMoreTimeThanOneOfTheirJointSize) {
  std::map<std::string, cache::Crawler::Work> tenants;
  for (int i = 0; i < 50; ++i) tenants[std::to_string(i)] = {.checked = 1'000'000};
  for (const auto& [name, crawls] : Crawls(tenants)) EXPECT_NEAR(crawls, 40, 2);
}

}  // namespace
}  // namespace slabcached::tenants
