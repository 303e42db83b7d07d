// The part of the contract that is about volumes.

#include <thread>

#include "snapshot/contract/store_contract.h"

namespace slabcached::snapshot {
namespace {

constexpr size_t kLarge = 2 << 20;

// On an error, the name of its code.
std::string Read(Store& store, uint64_t volume, uint64_t place) {
  std::string block = "to be replaced";
  const absl::Status status = store.ReadVolume(volume, place, block);
  return status.ok() ? block : absl::StatusCodeToString(status.code());
}

}  // namespace

TEST_P(StoreContract, VolumesOutlastSavesAndDrops) {
  const std::string large(kLarge, '\xff');
  Publish("old");
  const uint64_t first = store().AppendToVolume(7, "first").value();
  Write({});
  const uint64_t second = store().AppendToVolume(12, large).value();
  ASSERT_TRUE(writer_->Publish("new").ok());
  ASSERT_TRUE(store().AppendJournal("record").ok());
  Reopen();
  const uint64_t third = store().AppendToVolume(12, "third").value();
  ASSERT_TRUE(store().AppendJournal("record").ok());
  ASSERT_TRUE(store().Drop().ok());
  for (int round = 0; round < 2; ++round, Reopen(/*writable=*/false)) {
    EXPECT_EQ(Read(store(), 12, third), "third");
    EXPECT_EQ(Read(store(), 7, first), "first");
    EXPECT_TRUE(Read(store(), 12, second) == large);
    EXPECT_EQ(Read(store(), 8, first), "DATA_LOSS");
    EXPECT_EQ(Read(store(), 12, third + 1'000'000), "DATA_LOSS");
  }
}

TEST_P(StoreContract, FreesVolumesBesideTheJournal) {
  Publish("manifest");
  const uint64_t freed = store().AppendToVolume(9, std::string(kLarge, 'v')).value();
  std::thread saver([&] { EXPECT_TRUE(store_->FreeVolumesBefore(10).ok()); });
  const uint64_t kept = store().AppendToVolume(10, "kept").value_or(UINT64_MAX);
  EXPECT_TRUE(store().AppendJournal("record").ok());
  saver.join();
  EXPECT_EQ(Read(store(), 9, freed), "DATA_LOSS");
  EXPECT_EQ(Read(store(), 10, kept), "kept");
  EXPECT_LT(DiskUse(), kLarge);
  ASSERT_TRUE(store().FreeVolumesBefore(UINT64_MAX).ok());
  EXPECT_EQ(Read(store(), 10, kept), "DATA_LOSS");
  const uint64_t again = store().AppendToVolume(10, "again").value();
  EXPECT_EQ(Read(store(), 10, again), "again");
}

}  // namespace slabcached::snapshot
