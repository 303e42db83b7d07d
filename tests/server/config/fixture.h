// A folder of config files, and short ways to load them.

#ifndef SLABCACHED_TESTS_SERVER_CONFIG_FIXTURE_H_
#define SLABCACHED_TESTS_SERVER_CONFIG_FIXTURE_H_

#include <ftw.h>
#include <gtest/gtest.h>

#include <cstdio>
#include <cstdlib>
#include <string>
#include <vector>

#include "server/config/address.h"
#include "server/config/changes.h"
#include "server/config/text_file.h"
#include "server/config/units.h"
#include "snapshot/built_in_stores.h"

namespace slabcached::config {

using Words = std::vector<std::string>;

// Whether it failed, with `expected` in its message.
template <typename Value>
testing::AssertionResult Refused(const absl::StatusOr<Value>& result, const std::string& expected) {
  const std::string message(result.status().message());
  if (message.find(expected) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "wanted: " << expected << "\n   got: " << result.status();
}

inline Words Addresses(const Config& config) {
  Words addresses;
  for (const Listener& listener : config.listeners) {
    addresses.push_back(FormatListener(listener));
  }
  return addresses;
}

class ConfigFixture : public testing::Test {
 protected:
  void SetUp() override { ASSERT_NE(mkdtemp(folder_.data()), nullptr); }
  void TearDown() override {
    const auto erase = [](const char* path, const struct stat*, int, FTW*) { return remove(path); };
    nftw(folder_.c_str(), erase, 4, FTW_DEPTH | FTW_PHYS);
  }

  std::string Path(const std::string& name) const { return folder_ + "/" + name; }
  void Write(const std::string& name, const std::string& text) const {
    ASSERT_TRUE(WritePrivateFile(Path(name), text).ok());
  }

  // The working directory is /cwd.
  static absl::StatusOr<Plan> FromFlags(const Words& flags, ProgramName name = ProgramName::kOwn) {
    const absl::StatusOr<CommandLine> line = ParseCommandLine(flags, "/cwd", name);
    return line.ok() ? PlanStart(*line, snapshot::BuiltInStores()) : line.status();
  }
  // The file is c.toml.
  absl::StatusOr<Plan> FromFile(const std::string& text, Words flags = {}) const {
    Write("c.toml", text);
    flags.push_back("--config=" + Path("c.toml"));
    return FromFlags(flags);
  }

 private:
  // Short enough for the path of a Unix socket.
  std::string folder_ = "/tmp/slabcached-XXXXXX";
};

}  // namespace slabcached::config

#endif  // SLABCACHED_TESTS_SERVER_CONFIG_FIXTURE_H_
