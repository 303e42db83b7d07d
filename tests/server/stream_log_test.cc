#include "server/stream_log.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <algorithm>
#include <future>
#include <optional>

namespace slabcached::server {
namespace {

class StreamLogTest : public testing::Test {
 protected:
  void SetUp() override {
    ASSERT_EQ(pipe(pipe_), 0);
    log_.emplace(pipe_[1], clock_);
    close(pipe_[1]);
  }
  void TearDown() override { close(pipe_[0]); }

  // Ends the log, and returns all that it wrote.
  std::string Drain() {
    auto reader = std::async(std::launch::async, [this] {
      std::string text;
      char buffer[4096];
      for (ssize_t size = 0; (size = read(pipe_[0], buffer, sizeof buffer)) > 0;) {
        text.append(buffer, size);
      }
      return text;
    });
    log_.reset();
    return reader.get();
  }

  int pipe_[2] = {-1, -1};
  base::FakeClock clock_{std::chrono::seconds(86'400)};
  std::optional<StreamLog> log_;
};

TEST(EscapeControlsTest, KeepsTextAndEscapesTheRest) {
  EXPECT_EQ(EscapeControls("caf\u00E9 \u4E16 \U0001F600"), "caf\u00E9 \u4E16 \U0001F600");
  EXPECT_EQ(EscapeControls("a\r\n\x1B[2J\x7F"), R"(a\x0d\x0a\x1b[2J\x7f)");
  EXPECT_EQ(EscapeControls("\xC2\x9B \xFF \xE0\x80\x8A \xE4\xB8"),
            R"(\xc2\x9b \xff \xe0\x80\x8a \xe4\xb8)");
  EXPECT_EQ(EscapeControls("\xE2\x80\xA8"), R"(\xe2\x80\xa8)");
}

TEST_F(StreamLogTest, WritesOneLineAMessageUpToTheVerbosity) {
  log_->Error("two\nlines");
  log_->Verbose("hidden");
  log_->SetVerbosity(1);
  log_->Verbose("shown");
  log_->Write(base::Log::Level::kDebug, "hidden");
  EXPECT_EQ(Drain(),
            "1970-01-02T00:00:00.000Z error: two\\x0alines\n"
            "1970-01-02T00:00:00.000Z shown\n");
}

TEST_F(StreamLogTest, DropsAndCountsLinesWhileNobodyReads) {
  constexpr int kLines = 4000;
  log_->SetVerbosity(1);
  for (int i = 0; i < kLines; ++i) log_->Verbose(std::string(1000, 'x'));
  log_->Error("still kept");
  EXPECT_FALSE(log_->Flush(std::chrono::milliseconds(1)));

  const std::string text = Drain();
  EXPECT_NE(text.find("still kept"), std::string::npos);
  int64_t accounted = std::count(text.begin(), text.end(), 'x') / 1000;
  EXPECT_LT(accounted, kLines / 2);
  for (size_t at = 0; (at = text.find("warning: ", at)) != std::string::npos; ++at) {
    accounted += std::stoi(text.substr(at + 9, 10));
  }
  EXPECT_EQ(accounted, kLines);
}

}  // namespace
}  // namespace slabcached::server
