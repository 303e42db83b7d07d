// slabctl's offline commands.

#include <unistd.h>

#include <sstream>

#include "server/ctl/snapshot_commands.h"
#include "snapshot/built_in_stores.h"
#include "snapshot/format/encoding.h"
#include "snapshot/offline.h"
#include "snapshot/stores/files.h"
#include "tests/snapshot/rig.h"

namespace slabcached::snapshot {
namespace {

using std::chrono::seconds;

class CommandsTest : public testing::TestWithParam<StoreKind> {
 protected:
  // A crashed server with 9 good items in "a" and 20 in "b".
  CommandsTest() {
    Process process(source_);
    process["a"].Fill("k", 10);
    process["b"].Fill("k", 20);
    process["b"].Flush(process["b"].In(1000));
    EXPECT_OK(process.Save());
    process["a"].Delete("k0");
    process.journal.Flush();
  }

  static Machine NewMachine(StoreKind store) {
    return {.store = store, .wall = base::SystemClock().Wall()};
  }
  testing::AssertionResult Gives(int code, const std::string& text,
                                 const std::vector<std::string>& args) {
    std::ostringstream out;
    const int actual =
        ctl::RunOfflineSnapshotCommand(args, BuiltInStores().With(ElsewhereStore()), out, out);
    return testing::AssertionResult(actual == code && Contains(out.str(), text))
           << "exit code " << actual << ":\n"
           << out.str();
  }

  Machine source_ = NewMachine(GetParam());
};

INSTANTIATE_TEST_SUITE_P(, CommandsTest, testing::ValuesIn(StoreKinds()),
                         testing::PrintToStringParamName());

TEST_P(CommandsTest, InspectVerifyAndExportChangeNothing) {
  const Files before = ReadFiles(source_.path);
  EXPECT_TRUE(Gives(0, "Journal: 1 changed keys", {"inspect", source_.path}));
  EXPECT_TRUE(Gives(0, "\"clean_stop\": false", {"inspect", source_.path, "--json"}));
  EXPECT_TRUE(Gives(0, "No damage", {"verify", source_.path}));
  EXPECT_TRUE(Gives(0, "\"good_items\": 9", {"verify", "--json", source_.path}));
  EXPECT_TRUE(Gives(0, "COPIED", {"export", source_.path, NewPath()}));
  EXPECT_TRUE(ReadFiles(source_.path) == before);
}

TEST_P(CommandsTest, VerifyFindsDamage) {
  Files files = ReadFiles(source_.path);
  const std::string value = Noise(100, Checksum("k19")).substr(40, 20);
  for (auto& [name, bytes] : files) {
    if (const size_t at = bytes.find(value); at != std::string::npos) bytes[at] ^= 1;
  }
  const std::string damaged = WriteFiles(files);
  EXPECT_TRUE(Gives(1, "of tenant b", {"verify", damaged}));
  EXPECT_TRUE(Gives(1, "\"damaged_blocks\": 1", {"export", "--json", damaged, NewPath()}));
}

TEST_P(CommandsTest, RootDoesNotImportIntoAnotherUsersFolder) {
  const std::string folder = NewPath();
  ASSERT_OK(MakeFolder(folder));
  if (geteuid() != 0 || chown(folder.c_str(), 1, 1) != 0) GTEST_SKIP() << "needs root";
  EXPECT_TRUE(Gives(1, "import as that user", {"import", source_.path, folder}));
  EXPECT_TRUE(ReadFiles(folder).empty());
}

TEST_P(CommandsTest, MovesOneTenantToAnotherServer) {
  const std::string file = NewPath();
  ASSERT_TRUE(Gives(0, "", {"export", source_.path, file, "--tenant", "a"}));
  for (const StoreKind store : StoreKinds()) {
    Machine target = NewMachine(store);
    {
      Process process(target);
      process["a"].Set("replaced", "v");
      process["b"].Set("kept", "v", {.expiry = process["b"].In(500)});
      process.Stop();
    }
    EXPECT_TRUE(Gives(1, "--replace", {"import", file, target.path}));
    ASSERT_TRUE(Gives(0, "", {"import", file, target.path, "--replace"}));
    target.wall = base::SystemClock().Wall();
    const Process process(target);
    EXPECT_EQ(process["a"].Count("k", 10), 9);
    EXPECT_FALSE(process["a"].Value("replaced"));
    EXPECT_EQ(process["b"].Count("k", 20), 0);
    EXPECT_NEAR(cache::RemainingSeconds(process["b"].Info("kept").value().expiry, 0), 480, 21);
  }
}

TEST_P(CommandsTest, ImportRenames) {
  Machine target = NewMachine(GetParam());
  const auto import = [&](int code, const std::string& text, std::vector<std::string> args) {
    args.insert(args.begin(), {"import", source_.path, target.path, "--store",
                               std::string(StoreKindName(GetParam()))});
    return Gives(code, text, args);
  };
  EXPECT_TRUE(import(2, "takes OLD=NEW", {"--rename=a"}));
  EXPECT_TRUE(import(2, "a tenant's name is", {"--rename=a=../b"}));
  EXPECT_TRUE(import(2, "twice", {"--rename=a=c", "--rename=a=d"}));
  EXPECT_TRUE(import(1, "not among the tenants", {"--rename=a=c", "--tenant=b"}));
  EXPECT_TRUE(import(1, "two tenants would be named \"b\"", {"--rename=a=b"}));
  EXPECT_FALSE(Exists(target.path));
  ASSERT_TRUE(import(0, "", {"--rename=a=b", "--rename", "b=a"}));
  EXPECT_TRUE(import(1, "--replace", {"--rename=a=b", "--tenant=a"}));
  const Process process(target);
  EXPECT_EQ(process["a"].Count("k", 20), 20);
  EXPECT_EQ(process["b"].Count("k", 20), 9);
}

TEST_P(CommandsTest, ACopyHasWhatWasWrittenBehindOnce) {
  source_.write_budget = kMiB;
  {
    Process process(source_);
    // Before the save comes to the tenant, so that it has them too.
    process["a"].Fill("large", 10, 100'000);
    bool first = true;
    EXPECT_OK(process.Save([&](Progress) {
      if (!std::exchange(first, false)) return absl::OkStatus();
      process["b"].Fill("k", 30);
      process.clock.Advance(seconds(1));
      process.journal.Flush();
      return absl::OkStatus();
    }));
  }
  const std::string file = NewPath();
  EXPECT_TRUE(Gives(0, "", {"export", source_.path, file}));
  EXPECT_EQ(Inspect(file, base::SystemClock()).value().tenants.at(1).saved_items, 30);
}

TEST_P(CommandsTest, ACopyKeepsItsHistory) {
  for (const StoreKind store : StoreKinds()) {
    Machine target = NewMachine(store);
    ASSERT_TRUE(Gives(
        0, "",
        {"import", "--store=" + std::string(StoreKindName(store)), source_.path, target.path}));
    target.wall += seconds(100);
    const Process process(target);
    EXPECT_TRUE(process.restored->after_crash);
    EXPECT_EQ(process.restored->items.restored, 29);
    EXPECT_NEAR(cache::RemainingSeconds(process["b"].cache().pending_flush().value(), 0), 880, 21);
  }
}

TEST_P(CommandsTest, CopiesToAndFromAStoreThatIsNotBuiltIn) {
  const std::string folder = NewPath();
  const std::string option = "file=" + NewPath();
  EXPECT_TRUE(
      Gives(1, "needs the option file", {"import", source_.path, folder, "--store=elsewhere"}));
  ASSERT_TRUE(Gives(
      0, "", {"import", source_.path, folder, "--store=elsewhere", "--store-option", option}));
  EXPECT_TRUE(Gives(1, "needs the option file", {"inspect", folder}));
  EXPECT_TRUE(Gives(0, "elsewhere store", {"inspect", folder, "--source-option", option}));
  EXPECT_TRUE(Gives(1, "has no option file", {"inspect", source_.path, "--source-option", option}));
  Machine back = NewMachine(GetParam());
  ASSERT_TRUE(Gives(0, "",
                    {"import", folder, back.path, "--source-option=" + option, "--store",
                     std::string(StoreKindName(GetParam()))}));
  EXPECT_EQ(Process(back).restored->items.restored, 29);
}

TEST_P(CommandsTest, TheLibraryNeedsNoRegistry) {
  const base::SystemClock clock;
  const std::string file = NewPath();
  const std::string folder = NewPath();
  ASSERT_OK(Export(source_.path, file, {.tenants = {"a"}}, clock).status());
  ASSERT_OK(Import(file, folder, {.store = GetParam()}, clock).status());
  EXPECT_EQ(Inspect(folder, clock).value().store, GetParam());
  EXPECT_EQ(Verify(folder, clock).value().tenants.at(0).items.restored, 9);
}

TEST_P(CommandsTest, RefusesWithTheCause) {
  const std::string other = WriteFiles({{"notes.txt", "mine"}});
  const std::string file = NewPath();
  EXPECT_TRUE(Gives(1, "No such file", {"inspect", file}));
  EXPECT_TRUE(Gives(1, "\"error\"", {"inspect", "--json", other + "/notes.txt"}));
  EXPECT_TRUE(Gives(1, "it has: a, b", {"export", source_.path, file, "--tenant=c"}));
  EXPECT_FALSE(Exists(file));
  EXPECT_TRUE(
      Gives(1, "not a snapshot", {"export", "--replace", source_.path, other + "/notes.txt"}));
  EXPECT_TRUE(Gives(1, "neither empty nor", {"import", source_.path, other}));
  EXPECT_EQ(ReadFiles(other), (Files{{"notes.txt", "mine"}}));
  EXPECT_TRUE(Gives(0, "", {"export", source_.path, file}));
  EXPECT_TRUE(Gives(1, "--replace", {"export", source_.path, file}));
  EXPECT_TRUE(Gives(0, "", {"export", "--replace", source_.path, file}));
  EXPECT_TRUE(Gives(1, "the same", {"import", source_.path, source_.path + "/."}));
  const Process running(source_);
  EXPECT_TRUE(Gives(1, "in use", {"verify", source_.path}));
}

TEST_P(CommandsTest, ExplainsItsUsage) {
  EXPECT_TRUE(Gives(0, "--store STORE", {"import", "--help"}));
  EXPECT_TRUE(Gives(0, " or elsewhere.", {"import", "--help"}));
  EXPECT_TRUE(Gives(2, "takes KEY=VALUE", {"verify", "one", "--source-option", "file"}));
  EXPECT_TRUE(Gives(2, "expected SOURCE FILE", {"export", "one"}));
  EXPECT_TRUE(Gives(2, "unknown option --tenant", {"verify", "--tenant", "a", "one"}));
  EXPECT_TRUE(Gives(2, "needs a value", {"export", "one", "two", "--tenant"}));
  EXPECT_TRUE(Gives(2, "not \"\\x1b\"", {"import", "one", "two", "--store", "\x1b"}));
}

}  // namespace
}  // namespace slabcached::snapshot
