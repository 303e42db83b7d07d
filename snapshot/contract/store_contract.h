// The tests that every snapshot::Store must pass. Link this library into a GoogleTest program,
// with:
//
//   INSTANTIATE_TEST_SUITE_P(Mine, StoreContract, testing::Values(StoreUnderTest{.type = Mine()}));
//
// Some of them run the program again as a child, which writes to the store and is killed. They
// cannot cut the power, so they do not show that a store syncs.

#ifndef SLABCACHED_SNAPSHOT_CONTRACT_STORE_CONTRACT_H_
#define SLABCACHED_SNAPSHOT_CONTRACT_STORE_CONTRACT_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <ostream>
#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "snapshot/store_registry.h"

namespace slabcached::snapshot {

struct StoreUnderTest {
  StoreType type;
  // Each test has a new local folder, `scratch`, with a name that no other has had. These options
  // must lead to an empty store of that test's own: the same one each time, also in a child.
  std::function<StoreOptions(const std::string& scratch)> options{};
  // Whether the store keeps its snapshot under `scratch`. If not, the tests of space and of file
  // modes are skipped.
  bool keeps_local_files = true;
  // Whether it keeps its snapshot in StoreRequest::folder, whose lock then serves it.
  bool lives_in_folder = false;
};

inline void PrintTo(const StoreUnderTest& store, std::ostream* out) { *out << store.type.name; }

class StoreContract : public testing::TestWithParam<StoreUnderTest> {
 protected:
  using Strings = std::vector<std::string>;

  void SetUp() override;
  void TearDown() override;

  absl::StatusOr<std::unique_ptr<Store>> Open(const std::string& folder, bool writable) const;
  // Opens it if need be.
  Store& store();
  void Reopen(bool writable = true);
  // Runs `work` in a child process, which then dies without destroying anything. It must come first
  // in its test, since the child runs the test from the start.
  void KillAfter(const std::function<void()>& work);

  // Begins a save in `writer_`.
  void Write(const Strings& blocks);
  // A whole save.
  void Publish(const std::string& manifest, const Strings& blocks = {});
  // On an error, these two give the name of its code.
  std::string Manifest();
  Strings Records();
  // Up to the first that cannot be read.
  Strings Blocks();
  // Every file under `scratch_`.
  Strings Files() const;
  uint64_t DiskUse() const;

  std::string scratch_;
  std::unique_ptr<Store> store_;
  std::unique_ptr<Store::Writer> writer_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_CONTRACT_STORE_CONTRACT_H_
