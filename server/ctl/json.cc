#include "server/ctl/json.h"

#include <nlohmann/json.hpp>

#include "server/stream_log.h"

namespace slabcached::ctl {

using Value = nlohmann::ordered_json;

Json Json::Parse(const std::string& text) {
  // Printing a value recurses, so what is nested deeper than any answer is dropped.
  const auto shallow = [](int depth, Value::parse_event_t, const Value&) { return depth < 32; };
  auto value = std::make_shared<Value>(Value::parse(text, shallow, /*allow_exceptions=*/false));
  return value->is_object() ? Json(std::move(value)) : Json();
}

absl::StatusOr<std::string> Json::Encode(const std::map<std::string, std::string>& fields) {
  try {
    return Value(fields).dump();
  } catch (const Value::type_error&) {
    return absl::InvalidArgumentError("names and settings must be UTF-8");
  }
}

std::string Json::Quote(const std::string& text) {
  return Value(text).dump(-1, ' ', /*ensure_ascii=*/true, Value::error_handler_t::replace);
}

bool Json::null() const { return value_ == nullptr || value_->is_null(); }

Json Json::operator[](const char* key) const {
  if (null()) return {};
  const auto field = value_->find(key);
  return field == value_->end() ? Json() : Json({value_, &*field});
}

std::vector<Json> Json::list() const {
  std::vector<Json> elements;
  if (null() || !value_->is_array()) return elements;
  for (const Value& element : *value_) elements.push_back(Json({value_, &element}));
  return elements;
}

std::string Json::text() const {
  return !null() && value_->is_string() ? server::EscapeControls(value_->get<std::string>()) : "";
}

double Json::number() const { return !null() && value_->is_number() ? value_->get<double>() : 0; }

uint64_t Json::count() const {
  return !null() && value_->is_number_unsigned() ? value_->get<uint64_t>() : 0;
}

bool Json::flag() const { return !null() && value_->is_boolean() && value_->get<bool>(); }

std::string Json::Indented() const {
  return (null() ? "null" : value_->dump(2, ' ', /*ensure_ascii=*/true)) + "\n";
}

}  // namespace slabcached::ctl
