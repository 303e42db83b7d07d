// A read-only JSON value that never fails: what is missing or of another kind reads as null, zero
// or empty, so that slabctl copes with an older or a newer server. It keeps the JSON library, which
// is slow to compile, in one file.

#ifndef SLABCACHED_SERVER_CTL_JSON_H_
#define SLABCACHED_SERVER_CTL_JSON_H_

#include <cstdint>
#include <map>
#include <memory>
#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace slabcached::ctl {

class Json {
 public:
  Json() = default;
  // Null unless `text` is a JSON object.
  static Json Parse(const std::string& text);
  // An object of strings. Fails if one is not UTF-8.
  static absl::StatusOr<std::string> Encode(const std::map<std::string, std::string>& fields);
  // As a JSON string.
  static std::string Quote(const std::string& text);

  bool null() const;
  Json operator[](const char* key) const;
  std::vector<Json> list() const;
  // With control characters escaped, so it is safe to print.
  std::string text() const;
  double number() const;
  uint64_t count() const;
  bool flag() const;

  std::string Indented() const;

 private:
  explicit Json(std::shared_ptr<const nlohmann::ordered_json> value) : value_(std::move(value)) {}

  // Shares ownership of the whole document.
  std::shared_ptr<const nlohmann::ordered_json> value_;
};

}  // namespace slabcached::ctl

#endif  // SLABCACHED_SERVER_CTL_JSON_H_
