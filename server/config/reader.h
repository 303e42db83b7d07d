// Reads typed values out of Settings. A key that is absent leaves its target alone, so targets
// bring their own defaults. The first error is kept for Finish, so callers read straight through.

#ifndef SLABCACHED_SERVER_CONFIG_READER_H_
#define SLABCACHED_SERVER_CONFIG_READER_H_

#include <chrono>
#include <cstdint>
#include <forward_list>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "server/config/setting.h"
#include "server/config/units.h"

namespace slabcached::config {

// Each method that reads returns whether the key was given and good. Keys are literals, or come
// from Keep.
class Reader {
 public:
  // `settings` must outlive it.
  explicit Reader(const Settings& settings) : settings_(settings) {}

  // The key, to last as long as the reader.
  std::string_view Keep(std::string key) { return kept_.emplace_front(std::move(key)); }

  // Null if it is not given.
  const Setting* Find(std::string_view key);

  // `parse` takes the key's one value, and returns a StatusOr.
  template <typename Target, typename Parser>
  bool Parse(std::string_view key, Target& target, Parser parse) {
    const std::string* text = Single(key);
    return text != nullptr && Take(key, parse(*text), target);
  }
  // Stores a result, or keeps its error as the key's.
  template <typename Value, typename Target>
  bool Take(std::string_view key, const absl::StatusOr<Value>& result, Target& target) {
    if (!result.ok()) return Fail(key, std::string(result.status().message()));
    target = static_cast<Target>(*result);
    return true;
  }

  bool Bool(std::string_view key, bool& target) { return Parse(key, target, ParseBool); }
  template <typename Target>
  bool Integer(std::string_view key, Target& target, uint64_t min, uint64_t max) {
    return Parse(key, target, [=](std::string_view text) { return ParseInteger(text, min, max); });
  }
  bool Size(std::string_view key, uint64_t& target, uint64_t min, uint64_t max);
  // Also takes 0 and `none`, both as 0.
  bool SizeOrNone(std::string_view key, uint64_t& target, uint64_t min, uint64_t max);
  // Above `floor`, and at most `max`.
  bool Number(std::string_view key, double& target, double floor, double max);
  // Rounded up.
  bool Seconds(std::string_view key, std::chrono::seconds& target);
  // Trimmed, and not empty.
  bool Text(std::string_view key, std::string& target);
  bool Path(std::string_view key, std::string& target);
  // Given in place under `key`, or in the file that `file_key` names. It is never quoted in errors.
  bool Secret(std::string_view key, std::string_view file_key, std::string& target);
  // The words are in the order of the enum's values.
  template <typename Enum>
  bool Choice(std::string_view key, Enum& target, std::initializer_list<std::string_view> words) {
    return Parse(key, target, [&](std::string_view text) { return IndexOf(text, words); });
  }

  // Blames a key that was given. Returns false.
  bool Fail(std::string_view key, const std::string& cause);
  // The first error, or else one for a key that nothing asked for.
  absl::Status Finish() const;

 private:
  static absl::StatusOr<int> IndexOf(std::string_view text,
                                     std::initializer_list<std::string_view> words);
  const std::string* Single(std::string_view key);
  std::string Suggest(std::string_view unknown) const;

  const Settings& settings_;
  std::forward_list<std::string> kept_;
  std::vector<std::string_view> known_;
  absl::Status status_;
};

}  // namespace slabcached::config

#endif  // SLABCACHED_SERVER_CONFIG_READER_H_
