#include <toml++/toml.h>

#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "bench/line_reader.h"
#include "bench/replay/draft.h"

namespace slabcached::bench::replay {
namespace {

class WorkloadFile {
 public:
  explicit WorkloadFile(std::string path) : path_(std::move(path)) {}

  absl::Status AddTo(const toml::table& root, Draft& draft) {
    for (const auto& [key, node] : root) {
      if (key != "tenants") {
        AddSetting(key, node, draft.settings);
      } else if (const toml::table* tenants = Table(node, "[tenants.NAME]")) {
        for (const auto& [name, tenant] : *tenants) draft.tenants.push_back(Tenant(name, tenant));
      }
    }
    return status_;
  }

  std::string Origin(const toml::source_region& source) const {
    return absl::StrCat(path_, ":", source.begin.line);
  }

 private:
  TenantDraft Tenant(const toml::key& name, const toml::node& body) {
    TenantDraft tenant{std::string(name.str())};
    const toml::table* table = Table(body, "[tenants.NAME]");
    if (table == nullptr) return tenant;
    for (const auto& [key, node] : *table) {
      if (key != "phases") {
        AddSetting(key, node, tenant.settings);
      } else if (!node.is_array_of_tables()) {
        Fail(node, "expected [[tenants.NAME.phases]]");
      } else {
        for (const toml::node& phase : *node.as_array()) tenant.phases.push_back(Phase(phase));
      }
    }
    return tenant;
  }

  Settings Phase(const toml::node& body) {
    Settings settings;
    if (!body.as_table()->contains("from")) Fail(body, "a phase needs `from`");
    for (const auto& [key, node] : *body.as_table()) AddSetting(key, node, settings);
    return settings;
  }

  void AddSetting(const toml::key& key, const toml::node& node, Settings& settings) {
    Setting setting{std::string(key.str()), "", Origin(node.source())};
    if (const auto* text = node.as_string()) {
      setting.value = key == "trace" || key == "clusters" || key == "values" ? Beside(text->get())
                                                                             : text->get();
    } else if (const auto* flag = node.as_boolean()) {
      setting.value = flag->get() ? "true" : "false";
    } else if (node.is_number()) {
      setting.value = absl::StrFormat("%.15g", node.value_or(0.0));
    } else {
      Fail(node, setting.key + ": expected text, a number, true or false");
    }
    settings.push_back(std::move(setting));
  }

  std::string Beside(const std::string& path) const {
    if (path.empty() || path == "-" || path.starts_with('/')) return path;
    return path_.substr(0, path_.rfind('/') + 1) + path;
  }

  const toml::table* Table(const toml::node& node, const std::string& form) {
    if (!node.is_table()) Fail(node, "expected " + form);
    return node.as_table();
  }

  void Fail(const toml::node& node, const std::string& cause) {
    status_.Update(absl::InvalidArgumentError(Origin(node.source()) + ": " + cause));
  }

  const std::string path_;
  absl::Status status_;
};

}  // namespace

absl::Status ReadWorkloadFile(const std::string& path, Draft& draft) {
  // It names a missing file or a wrong encoding better than the parser does.
  LineReader probe(path);
  if (!probe.Next() && !probe.status().ok()) return probe.status();
  WorkloadFile file(path);
  try {
    return file.AddTo(toml::parse_file(path), draft);
  } catch (const toml::parse_error& error) {
    return absl::InvalidArgumentError(file.Origin(error.source()) + ": " +
                                      std::string(error.description()));
  }
}

}  // namespace slabcached::bench::replay
