#include "cache/policy/families.h"

#include <string>

#include "gtest/gtest.h"

namespace slabcached::cache {

namespace {

constexpr float kCapacity = 1e6;

class FamiliesTest : public testing::Test {
 protected:
  FamiliesTest() { families_.set_capacity(kCapacity); }

  Families::Id Common(const std::string& key, Origin origin) {
    for (int i = 0; i < 10; ++i) families_.NoteEntry(key, origin);
    return families_.NoteEntry(key, origin);
  }
  void Lose(Families::Id id, int count, bool refilled) {
    for (int i = 0; i < count; ++i) families_.NoteLoss(id, refilled);
  }

  Families families_;
};

TEST_F(FamiliesTest, RefillsAreReplaceableOnlyWhileLostKeysComeBack) {
  const Families::Id id = Common("shop:page:17", Origin::kRefill);
  EXPECT_FALSE(families_.Replaceable("shop:page:18", Origin::kRefill));
  Lose(id, 10, /*refilled=*/true);
  EXPECT_TRUE(families_.Replaceable("shop:page:18", Origin::kRefill));
  EXPECT_FALSE(families_.Replaceable("shop:page:18", Origin::kWrite));
  EXPECT_FALSE(families_.Replaceable("shop:session:18", Origin::kRefill));
  EXPECT_FALSE(families_.Replaceable("18", Origin::kRefill));
  Lose(id, 5, /*refilled=*/false);
  EXPECT_FALSE(families_.Replaceable("shop:page:18", Origin::kRefill));
}

TEST_F(FamiliesTest, AFloodIsReplaceableUntilAFewAreRead) {
  const Families::Id id = Common(":1:log:5", Origin::kWrite);
  families_.NoteUnread(id, kCapacity / 2);
  EXPECT_FALSE(families_.Replaceable(":1:log:6", Origin::kWrite));
  families_.NoteUnread(id, 100 * kCapacity);
  EXPECT_TRUE(families_.Replaceable(":1:log:6", Origin::kWrite));
  EXPECT_FALSE(families_.Replaceable(":1:token:6", Origin::kWrite));
  families_.NoteRead(id, kCapacity / 100);
  EXPECT_FALSE(families_.Replaceable(":1:log:6", Origin::kWrite));
}

TEST_F(FamiliesTest, AFloodOfHashesSaysNothingOfRareLocks) {
  families_.NoteUnread(Common("3fa85f64-5717-4562", Origin::kWrite), 100 * kCapacity);
  EXPECT_TRUE(families_.Replaceable("abc9e667-9742-4a40", Origin::kWrite));
  EXPECT_TRUE(families_.Replaceable("1234567e-9742-4a40", Origin::kWrite));
  EXPECT_TRUE(families_.Replaceable("qXzRt7_Lm0", Origin::kWrite));
  EXPECT_FALSE(families_.Replaceable("UserLock_9f", Origin::kWrite));
  EXPECT_FALSE(families_.Replaceable("lock17", Origin::kWrite));
  EXPECT_FALSE(families_.Replaceable("lock:3fa85f64", Origin::kWrite));
  EXPECT_FALSE(families_.Replaceable("feed:17", Origin::kWrite));
}

TEST_F(FamiliesTest, WordsAfterAVersionOrAnIdTellFamiliesApart) {
  for (const char* page :
       {"myapp:production:cache:v2:page:3fa85f64", "user:17:page", ":1:page3fa85f64"}) {
    Lose(Common(page, Origin::kRefill), 10, /*refilled=*/true);
  }
  for (const char* page :
       {"myapp:production:cache:v2:page:abc9e667", "user:18:page", ":1:pageabc9e667"}) {
    EXPECT_TRUE(families_.Replaceable(page, Origin::kRefill)) << page;
  }
  for (const char* session :
       {"myapp:production:cache:v2:session:3fa85f64", "user:17:session", ":1:session3fa85f64"}) {
    EXPECT_FALSE(families_.Replaceable(session, Origin::kRefill)) << session;
  }
}

TEST_F(FamiliesTest, ANewFamilyLeavesTheRestOnceItIsCommon) {
  Lose(Common("4711", Origin::kRefill), 10, /*refilled=*/true);
  EXPECT_TRUE(families_.Replaceable("new:1", Origin::kRefill));
  Common("new:1", Origin::kRefill);
  EXPECT_FALSE(families_.Replaceable("new:1", Origin::kRefill));
}

}  // namespace

}  // namespace slabcached::cache
