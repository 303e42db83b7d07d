#include "server/config/sources.h"

#include <dirent.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_format.h"
#include "server/config/keys.h"
#include "server/config/text_file.h"
#include "server/config/toml.h"
#include "server/config/units.h"

namespace slabcached::config {
namespace {

constexpr std::string_view kExtension = ".toml";

std::string FileOf(const std::string& name, const Sources& sources) {
  return absl::StrFormat("%s/%s%s", sources.TenantsDir(), name, kExtension);
}

absl::StatusOr<Document> ReadDocument(const std::string& path, const std::string& folder) {
  const absl::StatusOr<std::string> text = ReadTextFile(path);
  if (!text.ok()) return text.status();
  return ParseToml(*text, path, folder);
}

// A tenant's file holds its keys alone, or under the heading that they would have in the main file.
absl::StatusOr<TenantTable> ReadTenantFile(const std::string& name, const Sources& sources) {
  const std::string path = FileOf(name, sources);
  absl::StatusOr<Document> document = ReadDocument(path, sources.Folder());
  if (!document.ok()) return document.status();
  if (document->tenants.empty()) return TenantTable{path, std::move(document->server)};
  if (document->tenants.size() == 1 && document->tenants.contains(name) &&
      document->server.empty()) {
    return std::move(document->tenants.at(name));
  }
  return absl::InvalidArgumentError(absl::StrFormat(
      "%s: a file in tenants_dir holds only the tenant that it is named after", path));
}

absl::Status ReadTenantsDir(Sources& sources) {
  const std::string path = sources.TenantsDir();
  DIR* folder = opendir(path.c_str());
  // The admin API makes the folder when it first writes.
  if (folder == nullptr)
    return errno == ENOENT ? absl::OkStatus() : absl::ErrnoToStatus(errno, path);
  const absl::Cleanup closer = [folder] { closedir(folder); };
  while (const dirent* entry = readdir(folder)) {
    std::string name = entry->d_name;
    if (name.starts_with('.') || !Fold(name).ends_with(kExtension)) continue;
    if (!name.ends_with(kExtension)) {
      return absl::InvalidArgumentError(
          absl::StrFormat("%s/%s: the name must end in %s, in lower case", path, name, kExtension));
    }
    if (sources.overrides.size() == kMaxTenants) {
      return absl::InvalidArgumentError(
          absl::StrFormat("%s: more than the limit of %d tenants", path, kMaxTenants));
    }
    name.resize(name.size() - kExtension.size());
    absl::StatusOr<TenantTable> table = ReadTenantFile(name, sources);
    if (!table.ok()) return table.status();
    sources.overrides[name] = *std::move(table);
  }
  return absl::OkStatus();
}

}  // namespace

Settings Sources::ServerSettings() const {
  Settings merged = flags.settings;
  merged.insert(file.server.begin(), file.server.end());
  merged.insert(flags.defaults.begin(), flags.defaults.end());
  if (flags.settings.contains("admin.token_file")) merged.erase("admin.token");
  if (default_listener) {
    merged.emplace("listen", Setting{{flags.DefaultHost()}, "the default listener", ""});
  }
  return merged;
}

TenantTables Sources::Tenants() const {
  TenantTables merged = file.tenants;
  for (const auto& [name, over] : overrides) {
    TenantTable& table = merged.try_emplace(name, over).first->second;
    const auto is_password = [](const auto& entry) { return IsPasswordKey(entry.first); };
    if (std::any_of(over.settings.begin(), over.settings.end(), is_password)) {
      std::erase_if(table.settings, is_password);
    }
    for (const auto& [key, setting] : over.settings) table.settings[key] = setting;
  }
  return merged;
}

std::string Sources::Folder() const {
  return flags.config_file.empty() ? flags.folder : FolderOf(flags.config_file);
}

std::string Sources::TenantsDir() const {
  const auto found = file.server.find("tenants_dir");
  if (found == file.server.end() || found->second.values.empty()) return "";
  const std::string_view path = Trim(found->second.values.front());
  return path.empty() ? "" : ResolvePath(Folder(), path);
}

bool Sources::HasListener() const {
  if (flags.settings.contains("listen") || file.server.contains("listen")) return true;
  const TenantTables tenants = Tenants();
  return std::any_of(tenants.begin(), tenants.end(), [](const auto& tenant) {
    const auto found = tenant.second.settings.find("listen");
    return found != tenant.second.settings.end() && !found->second.values.empty();
  });
}

absl::StatusOr<Sources> ReadSources(const CommandLine& flags,
                                    const snapshot::StoreRegistry& stores) {
  Sources sources{.flags = flags, .stores = stores};
  if (!flags.config_file.empty()) {
    absl::StatusOr<Document> document = ReadDocument(flags.config_file, sources.Folder());
    if (!document.ok()) return document.status();
    sources.file = *std::move(document);
  }
  if (!sources.TenantsDir().empty()) {
    if (absl::Status status = ReadTenantsDir(sources); !status.ok()) return status;
  }
  sources.default_listener = !sources.HasListener();
  return sources;
}

absl::Status ReadOverride(const std::string& name, Sources& sources) {
  if (sources.TenantsDir().empty() || access(FileOf(name, sources).c_str(), F_OK) != 0) {
    return absl::OkStatus();
  }
  absl::StatusOr<TenantTable> table = ReadTenantFile(name, sources);
  if (!table.ok()) return table.status();
  sources.overrides[name] = *std::move(table);
  return absl::OkStatus();
}

absl::Status WriteOverride(const std::string& name, const Sources& sources) {
  if (sources.TenantsDir().empty()) return absl::OkStatus();
  const std::string path = FileOf(name, sources);
  const auto table = sources.overrides.find(name);
  if (table == sources.overrides.end()) return RemoveFile(path);
  const std::string text =
      "# Written by slabcached's admin API. These keys beat the main file's; [] is the default.\n" +
      FormatToml(table->second.settings);
  // A file that the next start cannot read would keep every tenant down.
  if (text.size() > kMaxFileSize || !ParseToml(text, path, "/").ok()) {
    return absl::InvalidArgumentError("a value is too long, or is not UTF-8");
  }
  return WritePrivateFile(path, text);
}

}  // namespace slabcached::config
