// Filling a cache that is serving, and keeping a backup of it.

#include "cache/filler.h"

#include <string>
#include <vector>

#include "gtest/gtest.h"
#include "tests/cache/test_cache.h"

namespace slabcached::cache {
namespace {

using Strings = std::vector<std::string>;

class FillerTest : public testing::Test, public TestCache {
 protected:
  FillerTest() : TestCache(kMiB, 64 * kKiB) { cache.RaiseCasFloor(1000); }

  Outcome Put(Filler& filler, const std::string& key) {
    return filler.Put(cache.Now(), cache.Hash(key), {.value = "old", .info = {.cas = 7}});
  }
  void Delete(const std::string& key) { cache.Delete(cache.Now(), cache.Hash(key)); }
  void Touch(const std::string& key, Tick expiry) {
    cache.Fetch(cache.Now(), cache.Hash(key),
                {.kind = FetchRequest::Kind::kTouch, .new_expiry = expiry},
                [](const ItemView&, const FetchEffect&) {});
  }
};

TEST_F(FillerTest, KeepsOutEveryKeyThatACommandWouldHaveChanged) {
  Filler filler(cache, 64 * kKiB);
  Set("set", "new");
  Set("expired", "new", -1);
  Delete("deleted");
  Touch("touched", 1);
  cache.Store(cache.Now(), cache.Hash("appended"), {.mode = StoreMode::kAppend});
  cache.Arithmetic(cache.Now(), cache.Hash("counted"), {});
  cache.RefuseTooLarge(cache.Now(), cache.Hash("refused"), StoreMode::kSet);
  for (const char* key :
       {"set", "expired", "deleted", "touched", "appended", "counted", "refused"}) {
    EXPECT_EQ(Put(filler, key), Outcome::kExists) << key;
    EXPECT_NE(Get(key), "old");
  }
  EXPECT_FALSE(Get("read"));
  EXPECT_EQ(Put(filler, "read"), Outcome::kOk);
  EXPECT_EQ(Get("read"), "old");
}

TEST_F(FillerTest, EvictingTheNewerValueDoesNotLetTheOlderIn) {
  Filler filler(cache, kMiB);
  Set("key", "new");
  Fill(0, 30'000, 3);
  ASSERT_FALSE(Peek("key"));
  Delete(NumberedKey(29'999));
  EXPECT_EQ(Put(filler, "key"), Outcome::kExists);
  EXPECT_EQ(Put(filler, "other"), Outcome::kOk);
}

TEST_F(FillerTest, AFlushEndsItEvenRightAfterAnother) {
  cache.Flush(cache.Now());
  Filler filler(cache, 0);
  cache.Flush(cache.Now(), ExpiryAfter(cache.Now().now, 1));
  EXPECT_EQ(Put(filler, "before"), Outcome::kOk);
  clock.Advance(std::chrono::seconds(1));
  EXPECT_EQ(Put(filler, "after"), Outcome::kExists);
  EXPECT_FALSE(Get("before"));

  Filler later(cache, 0);
  cache.Flush(cache.Now());
  EXPECT_TRUE(later.flushed());
}

TEST_F(FillerTest, EachCountsFromItsOwnStart) {
  std::optional<Filler> first(std::in_place, cache, 0);
  Delete("early");
  Filler second(cache, 0);
  EXPECT_EQ(Put(*first, "early"), Outcome::kExists);
  first.reset();
  Delete("late");
  EXPECT_EQ(Put(second, "early"), Outcome::kOk);
  EXPECT_EQ(Put(second, "late"), Outcome::kExists);
}

TEST_F(FillerTest, RefusesFewThatHaveNotChanged) {
  Filler filler(cache, 16 * kKiB);
  for (size_t i = 0; i < 8 * kKiB; ++i) Delete(NumberedKey(i));
  int refused = 0;
  for (int i = 0; i < 5000; ++i) refused += Put(filler, std::to_string(i)) != Outcome::kOk;
  EXPECT_LT(refused, 50);
}

class BackupTest : public FillerTest, public Backup {
 protected:
  BackupTest() { cache.SetBackup(this); }
  ~BackupTest() override { cache.SetBackup(nullptr); }

  void OnInsert(Caller, Key key) override { Hear("insert", key.text); }
  void OnMiss(Caller, Key key) override { Hear("miss", key.text); }
  void OnRewrite(Caller, Key key) override { Hear("rewrite", key.text); }
  bool OnTouch(Key key, uint64_t, Tick expiry) override {
    Hear("touch", key.text);
    return expiry != kNever;
  }
  void OnRemoval(std::string_view key, bool expired) override {
    Hear(expired ? "expiry" : "removal", key);
  }
  void OnFlush(Caller, Tick) override { Hear("flush", "k"); }

  void Hear(const char* what, std::string_view key) {
    if (key == "k") heard_.emplace_back(what);
  }
  Strings Heard() { return std::exchange(heard_, {}); }
  void SetSaved(const StoreRequest& request = {}) {
    cache.Store(cache.Now(), cache.Hash("k"), request);
    const Locator locator = LocatorOf(cache.Hash("k"));
    cache.Visit(cache.Now().now, locator, [](const ItemView& item) { item.MarkSaved(); });
    Heard();
  }

  Strings heard_;
};

TEST_F(BackupTest, HearsOnceOfEachCopyThatGoesOutOfDate) {
  Delete("k");
  Set("k", "1");
  Set("k", "2");
  Touch("k", 50);
  EXPECT_EQ(Heard(), (Strings{"miss", "insert"}));
  // In place, and in another chunk.
  for (const size_t size : {1, 5000}) {
    SetSaved();
    Set("k", std::string(size, 'v'));
    Set("k", "again");
    Delete("k");
    EXPECT_EQ(Heard(), Strings{"rewrite"});
  }
}

TEST_F(BackupTest, HearsOfEveryWayThatASavedItemLeaves) {
  SetSaved();
  Delete("k");
  EXPECT_EQ(Heard(), Strings{"removal"});
  SetSaved({.expiry = 1});
  clock.Advance(std::chrono::seconds(2));
  Crawl();
  EXPECT_EQ(Heard(), Strings{"expiry"});
  SetSaved();
  cache.Flush(cache.Now());
  Set("k", "v");
  EXPECT_EQ(Heard(), (Strings{"flush", "insert"}));
  Delete("k");
  SetSaved();
  Fill(0, 30'000, 1);
  EXPECT_EQ(Heard(), Strings{"removal"});
}

TEST_F(BackupTest, ATouchKeepsTheMarkUnlessTheCasValueMayRepeat) {
  SetSaved();
  const uint64_t cas = Peek("k")->cas;
  Touch("k", 50);
  Touch("k", 50);
  Touch("k", kNever);
  Touch("k", 60);
  EXPECT_EQ(Heard(), (Strings{"touch", "touch", "rewrite"}));
  EXPECT_EQ(Peek("k")->cas, cas);
  SetSaved({.new_cas = 5});
  Touch("k", 50);
  EXPECT_EQ(Heard(), Strings{"rewrite"});
}

}  // namespace
}  // namespace slabcached::cache
