#include "server/config/reader.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "server/config/text_file.h"

namespace slabcached::config {
namespace {

constexpr size_t kMaxSecretSize = 1024;

size_t EditDistance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char c : a) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i <= b.size(); ++i) {
      const size_t best = std::min({row[i] + 1, row[i - 1] + 1, diagonal + (c != b[i - 1])});
      diagonal = std::exchange(row[i], best);
    }
  }
  return row.back();
}

bool HasControl(std::string_view text) {
  return std::any_of(text.begin(), text.end(), absl::ascii_iscntrl);
}

}  // namespace

const Setting* Reader::Find(std::string_view key) {
  known_.push_back(key);
  const auto found = settings_.find(key);
  return found == settings_.end() || found->second.values.empty() ? nullptr : &found->second;
}

const std::string* Reader::Single(std::string_view key) {
  const Setting* setting = Find(key);
  if (setting == nullptr) return nullptr;
  if (setting->values.size() == 1) return &setting->values.front();
  Fail(key, "takes one value, not a list");
  return nullptr;
}

bool Reader::Size(std::string_view key, uint64_t& target, uint64_t min, uint64_t max) {
  if (!Parse(key, target, [](std::string_view text) { return ParseSize(text); })) return false;
  if (target >= min && target <= max) return true;
  return Fail(key, absl::StrFormat("%s is not from %s to %s%s", FormatSize(target), FormatSize(min),
                                   FormatSize(max),
                                   target < min ? " (a number without a unit is bytes)" : ""));
}

bool Reader::SizeOrNone(std::string_view key, uint64_t& target, uint64_t min, uint64_t max) {
  const std::string* text = Single(key);
  if (text == nullptr) return false;
  if (Fold(*text) != "none" && ParseSize(*text).value_or(1) != 0) {
    return Size(key, target, min, max);
  }
  target = 0;
  return true;
}

bool Reader::Number(std::string_view key, double& target, double floor, double max) {
  if (!Parse(key, target, ParseNumber)) return false;
  if (target > floor && target <= max) return true;
  return Fail(key, absl::StrFormat("must be greater than %g and at most %.0f", floor, max));
}

bool Reader::Seconds(std::string_view key, std::chrono::seconds& target) {
  std::chrono::milliseconds duration{};
  if (!Parse(key, duration, ParseDuration)) return false;
  target = std::chrono::ceil<std::chrono::seconds>(duration);
  return true;
}

bool Reader::Text(std::string_view key, std::string& target) {
  const std::string* text = Single(key);
  if (text == nullptr) return false;
  if (Find(key)->unquoted) return Fail(key, "is text, so it needs quotes");
  target = Trim(*text);
  if (target.empty()) return Fail(key, "is empty");
  return !HasControl(target) || Fail(key, "holds a control character");
}

bool Reader::Path(std::string_view key, std::string& target) {
  if (!Text(key, target)) return false;
  target = ResolvePath(Find(key)->folder, target);
  return true;
}

bool Reader::Secret(std::string_view key, std::string_view file_key, std::string& target) {
  std::string path;
  const bool in_place = Text(key, target);
  const bool in_file = Path(file_key, path);
  if (in_place && in_file) return Fail(file_key, absl::StrFormat("%s is set too; keep one", key));
  if (in_place && target != *Single(key)) return Fail(key, "starts or ends with white space");
  if (!in_place && !(in_file && Take(file_key, ReadSecretFile(path), target))) return false;
  return target.size() <= kMaxSecretSize ||
         Fail(in_place ? key : file_key,
              absl::StrFormat("the secret is longer than %d bytes", kMaxSecretSize));
}

absl::StatusOr<int> Reader::IndexOf(std::string_view text,
                                    std::initializer_list<std::string_view> words) {
  const auto* found = std::find(words.begin(), words.end(), Fold(text));
  if (found != words.end()) return static_cast<int>(found - words.begin());
  std::string list;
  for (const std::string_view word : words) list.append(list.empty() ? "" : ", ").append(word);
  return absl::InvalidArgumentError(
      absl::StrFormat("\"%s\" is not one of %s", text.substr(0, 100), list));
}

bool Reader::Fail(std::string_view key, const std::string& cause) {
  status_.Update(settings_.at(std::string(key)).Error(cause));
  return false;
}

std::string Reader::Suggest(std::string_view unknown) const {
  std::string_view best;
  size_t nearest = 3;
  for (const std::string_view key : known_) {
    if (const size_t distance = EditDistance(unknown.substr(0, 100), key); distance < nearest) {
      nearest = distance;
      best = key;
    }
  }
  return best.empty() ? "" : absl::StrFormat("; did you mean %s?", best);
}

absl::Status Reader::Finish() const {
  if (!status_.ok()) return status_;
  for (const auto& [key, setting] : settings_) {
    if (std::find(known_.begin(), known_.end(), key) == known_.end()) {
      return setting.Error("unknown key" + Suggest(key));
    }
  }
  return absl::OkStatus();
}

}  // namespace slabcached::config
