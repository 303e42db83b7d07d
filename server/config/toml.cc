#include "server/config/toml.h"

#include <toml++/toml.h>

#include <algorithm>
#include <charconv>

#include "absl/strings/str_format.h"
#include "server/config/units.h"

namespace slabcached::config {
namespace {

// The position of the last character of the string or comment that starts at `at`.
size_t SkipQuoted(std::string_view text, size_t at) {
  const char quote = text[at];
  if (quote == '#') return std::min(text.find('\n', at), text.size()) - 1;
  const bool multiline = text.substr(at, 3) == std::string(3, quote);
  const std::string closing(multiline ? 3 : 1, quote);
  for (at += closing.size(); at < text.size(); ++at) {
    if (text.substr(at).starts_with(closing)) {
      return multiline ? std::min(text.find_first_not_of(quote, at), text.size()) - 1 : at;
    }
    if (text[at] == '\n' && !multiline) break;
    if (text[at] == '\\' && quote == '"') ++at;
  }
  return at - 1;
}

// toml++ recurses once for each part of a dotted key, without a limit.
absl::Status CheckNesting(std::string_view text, const std::string& file) {
  int brackets = 0;
  int dots = 0;
  for (size_t at = 0; at < text.size(); ++at) {
    const char c = text[at];
    if (c == '"' || c == '\'' || c == '#') at = SkipQuoted(text, at);
    if (c == '[' || c == '{') ++brackets;
    if (c == ']' || c == '}') --brackets;
    if (c == '.') ++dots;
    if (c == '\n' || c == '=' || c == ',') dots = 0;
    if (brackets > kMaxNesting || dots >= kMaxNesting) {
      return absl::InvalidArgumentError(
          absl::StrFormat("%s:%d: nested deeper than the limit of %d levels", file,
                          std::count(text.begin(), text.begin() + at, '\n') + 1, kMaxNesting));
    }
  }
  return absl::OkStatus();
}

std::string_view LineOf(std::string_view text, size_t number) {
  for (; number > 1 && text.find('\n') != std::string_view::npos; --number) {
    text.remove_prefix(text.find('\n') + 1);
  }
  return text.substr(0, text.find('\n'));
}

// Names the line's key but never quotes its value, which may be a password.
absl::Status SyntaxError(const toml::parse_error& error, std::string_view text,
                         const std::string& file) {
  const size_t number = error.source().begin.line;
  const std::string_view line = LineOf(text, number);
  std::string cause(error.description());
  if (cause.find("utf-8") != std::string::npos) {
    // The parser reads ahead, so its line is only near the fault.
    return absl::InvalidArgumentError(absl::StrFormat(
        "%s:%d: from about here the text is not UTF-8; save it as UTF-8", file, number));
  }
  if (const size_t equals = line.find('='); equals != std::string_view::npos) {
    const std::string_view value = Trim(line.substr(equals + 1));
    if (value.find_first_of("\"'") == std::string_view::npos &&
        cause.find("redefine") == std::string::npos) {
      cause =
          "not a TOML value: put text, sizes and durations in straight quotes, as in "
          "\"1GiB\", and write true and false in lower case";
    }
    cause = absl::StrFormat("%s: %s", Trim(line.substr(0, equals)).substr(0, 100), cause);
  }
  return absl::InvalidArgumentError(absl::StrFormat("%s:%d: %s", file, number, cause));
}

bool AddValue(const toml::node& node, Setting& setting) {
  if (const auto* text = node.as_string()) {
    setting.values.push_back(text->get());
    return true;
  }
  setting.unquoted = true;
  if (const auto* flag = node.as_boolean()) {
    setting.values.emplace_back(flag->get() ? "true" : "false");
  } else if (const auto* whole = node.as_integer()) {
    const bool octal = whole->flags() == toml::value_flags::format_as_octal;
    setting.values.push_back(octal ? absl::StrFormat("0o%o", whole->get())
                                   : std::to_string(whole->get()));
  } else if (const auto* number = node.as_floating_point()) {
    char digits[32];
    setting.values.emplace_back(digits, std::to_chars(digits, std::end(digits), number->get()).ptr);
  } else {
    return false;
  }
  return true;
}

// Turns the tree into flat settings.
class Flattener {
 public:
  Flattener(const std::string& file, const std::string& folder) : file_(file), folder_(folder) {}

  absl::StatusOr<Document> Run(const toml::table& root) {
    Document document;
    for (const auto& [key, node] : root) {
      const std::string name = NormalizeKey(key.str());
      const absl::Status status = name == "tenants" ? AddTenants(node, document.tenants)
                                                    : Add(node, "", name, document.server);
      if (!status.ok()) return status;
    }
    return document;
  }

 private:
  Setting Locate(const toml::node& node, const std::string& key) const {
    return {
        .values = {},
        .origin = absl::StrFormat("%s:%d: %s", file_, node.source().begin.line, key.substr(0, 200)),
        .folder = folder_};
  }

  absl::Status Add(const toml::node& node, const std::string& scope, const std::string& key,
                   Settings& settings) const {
    if (const toml::table* table = node.as_table()) {
      // It has no key that could show a misspelt heading to be unknown.
      if (table->empty() && !key.empty() && key != "admin" && key != "flash" && key != "snapshot" &&
          key != "tls") {
        return Locate(node, scope + key).Error("unknown table");
      }
      for (const auto& [inner, child] : *table) {
        const std::string path = (key.empty() ? "" : key + ".") + NormalizeKey(inner.str());
        if (absl::Status status = Add(child, scope, path, settings); !status.ok()) return status;
      }
      return absl::OkStatus();
    }
    Setting setting = Locate(node, scope + key);
    const toml::array* list = node.as_array();
    const auto add = [&](const toml::node& value) { return AddValue(value, setting); };
    if (!(list != nullptr ? std::all_of(list->begin(), list->end(), add) : add(node))) {
      return setting.Error("must be text, a number, true or false, or a list of those");
    }
    const auto [first, added] = settings.emplace(key, setting);
    return added ? absl::OkStatus() : setting.Error("is also set at " + first->second.origin);
  }

  absl::Status AddTenants(const toml::node& node, TenantTables& tenants) const {
    constexpr const char* kForm = "each tenant is a table, opened by a line [tenants.NAME]";
    if (!node.is_table()) return Locate(node, "tenants").Error(kForm);
    for (const auto& [key, child] : *node.as_table()) {
      const std::string name(Trim(key.str()));
      const Setting place = Locate(child, "tenants." + name);
      if (!child.is_table()) return place.Error(kForm);
      const auto [tenant, added] = tenants.emplace(name, TenantTable{place.origin, {}});
      if (!added) return place.Error("is also set at " + tenant->second.origin);
      absl::Status status = Add(child, "tenants." + name + ".", "", tenant->second.settings);
      if (!status.ok()) return status;
    }
    return absl::OkStatus();
  }

  const std::string& file_;
  const std::string& folder_;
};

}  // namespace

std::string NormalizeKey(std::string_view key) {
  std::string normal = Fold(key);
  std::replace(normal.begin(), normal.end(), '-', '_');
  return normal;
}

absl::StatusOr<Document> ParseToml(std::string_view text, const std::string& file,
                                   const std::string& folder) {
  if (absl::Status status = CheckNesting(text, file); !status.ok()) return status;
  try {
    return Flattener(file, folder).Run(toml::parse(text));
  } catch (const toml::parse_error& error) {
    return SyntaxError(error, text, file);
  }
}

std::string FormatToml(const Settings& settings) {
  const auto quote = [](const std::string& value) {
    std::string quoted = "\"";
    for (const unsigned char c : value) {
      const bool plain = c >= ' ' && c != 0x7F && c != '"' && c != '\\';
      quoted += plain ? std::string(1, c) : absl::StrFormat("\\u%04X", c);
    }
    return quoted + "\"";
  };
  std::string text;
  for (const auto& [key, setting] : settings) {
    std::string values;
    for (const std::string& value : setting.values) {
      values += (values.empty() ? "" : ", ") + quote(value);
    }
    text += key + " = " + (setting.values.size() == 1 ? values : "[" + values + "]") + "\n";
  }
  return text;
}

}  // namespace slabcached::config
