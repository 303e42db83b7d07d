#ifndef SLABCACHED_BASE_LOG_H_
#define SLABCACHED_BASE_LOG_H_

#include <string_view>

namespace slabcached::base {

// Where messages for the operator go. Safe from any thread. An implementation escapes control
// characters, so callers may put users' text in a message.
class Log {
 public:
  // kVerbose shows with -v and kDebug with -vv.
  enum class Level { kError, kWarning, kInfo, kVerbose, kDebug };

  virtual ~Log() = default;
  // Whether a message of this level would be kept; ask before building a costly one.
  virtual bool Enabled(Level level) const = 0;
  virtual void Write(Level level, std::string_view message) = 0;

  void Error(std::string_view message) { Write(Level::kError, message); }
  void Warning(std::string_view message) { Write(Level::kWarning, message); }
  void Info(std::string_view message) { Write(Level::kInfo, message); }
  void Verbose(std::string_view message) { Write(Level::kVerbose, message); }
};

class NullLog final : public Log {
 public:
  bool Enabled(Level) const override { return false; }
  void Write(Level, std::string_view) override {}
};

}  // namespace slabcached::base

#endif  // SLABCACHED_BASE_LOG_H_
