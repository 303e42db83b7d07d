#include "snapshot/store_registry.h"

#include <algorithm>
#include <cstdio>
#include <cstdlib>
#include <set>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "snapshot/errors.h"

namespace slabcached::snapshot {
namespace {

constexpr size_t kLongestName = 32;

bool IsWord(std::string_view text, char also) {
  return !text.empty() && std::all_of(text.begin(), text.end(), [also](char c) {
    return absl::ascii_islower(c) || absl::ascii_isdigit(c) || c == '_' || c == also;
  });
}

template <typename Entry>
std::string List(const std::vector<Entry>& entries, std::string Entry::*name) {
  std::string list;
  for (const Entry& entry : entries) list += (list.empty() ? "" : ", ") + entry.*name;
  return list;
}

// Empty if there is none.
std::string FaultOf(const StoreType& type) {
  if (!IsStoreName(type.name)) {
    return absl::StrFormat("a name is 1 to %d lower-case letters, digits, `_` and `-`",
                           kLongestName);
  }
  if (!type.open) return "it has no `open`";
  std::set<std::string_view> taken = {"path",        "store",        "interval",    "max_age",
                                      "after_crash", "write_budget", "restore_wait"};
  for (const StoreOption& option : type.options) {
    if (!IsWord(option.key, '.')) {
      return "the key \"" + option.key + "\" is not lower-case letters, digits, `_` and `.`";
    }
    if (!taken.insert(option.key).second) return "the key " + option.key + " is taken";
  }
  return "";
}

}  // namespace

absl::Status StoreType::Check(const StoreOptions& given) const {
  for (const auto& [key, value] : given) {
    const auto option = std::find_if(options.begin(), options.end(),
                                     [&key = key](const auto& each) { return each.key == key; });
    if (option == options.end()) {
      return absl::InvalidArgumentError(
          absl::StrFormat("the \"%s\" store has no option %s; it has %s", name, key,
                          options.empty() ? "none" : List(options, &StoreOption::key)));
    }
    if (option->check) SLAB_RETURN_IF_ERROR(Within(key, option->check(value)));
  }
  for (const StoreOption& option : options) {
    if (!option.required || given.contains(option.key)) continue;
    return absl::InvalidArgumentError(
        absl::StrFormat("the \"%s\" store needs the option %s", name, option.key));
  }
  return check ? check(given) : absl::OkStatus();
}

StoreRegistry::StoreRegistry(StoreType first) { Add(std::move(first)); }

StoreRegistry StoreRegistry::With(StoreType type) const {
  StoreRegistry more = *this;
  more.Add(std::move(type));
  return more;
}

void StoreRegistry::Add(StoreType type) {
  const std::string fault = Find(type.name).ok() ? "the name is taken" : FaultOf(type);
  if (!fault.empty()) {
    absl::FPrintF(stderr, "cannot register the snapshot store \"%s\": %s\n", type.name, fault);
    std::abort();
  }
  types_.push_back(std::move(type));
}

absl::StatusOr<const StoreType*> StoreRegistry::Find(std::string_view name) const {
  for (const StoreType& type : types_) {
    if (type.name == name) return &type;
  }
  return absl::InvalidArgumentError(absl::StrFormat("\"%s\" is not one of %s", name.substr(0, 100),
                                                    List(types_, &StoreType::name)));
}

const StoreType& StoreRegistry::Default() const {
  for (const StoreType& type : types_) {
    if (type.Check({}).ok()) return type;
  }
  return types_.front();
}

bool IsStoreName(std::string_view name) { return name.size() <= kLongestName && IsWord(name, '-'); }

}  // namespace slabcached::snapshot
