#include "snapshot/manager.h"

#include <chrono>
#include <thread>
#include <utility>

#include "snapshot/built_in_stores.h"
#include "snapshot/errors.h"
#include "snapshot/live/manager_impl.h"
#include "snapshot/stores/folder.h"

namespace slabcached::snapshot {
namespace {

using std::chrono::milliseconds;
using std::chrono::steady_clock;

// For a process that has been killed, or has yet to notice its signal; and for one that is saving.
constexpr std::chrono::seconds kPatienceWithRunning(3);
constexpr std::chrono::minutes kPatienceWithStopping(5);

StoreChoice ChoiceOf(const Settings& settings) {
  return StoreChoice::Of(settings.store, settings.store_name, settings.store_options);
}

}  // namespace

void Manager::AwaitFolder(const Settings& settings, base::Log& log,
                          const std::function<bool()>& go_on) {
  const steady_clock::time_point began_at = steady_clock::now();
  for (bool logged = false; go_on(); std::this_thread::sleep_for(milliseconds(20))) {
    const FolderLock::Holder holder = FolderLock::Probe(settings.path);
    if (holder == FolderLock::Holder::kNone) return;
    const bool stopping = holder == FolderLock::Holder::kStopping;
    if (steady_clock::now() - began_at >
        (stopping ? kPatienceWithStopping : kPatienceWithRunning)) {
      return;
    }
    if (stopping && !std::exchange(logged, true)) {
      log.Info("snapshot: waiting for the process that is still saving to " + settings.path);
    }
  }
}

absl::Status Manager::Validate(const Settings& settings) {
  return Validate(settings, BuiltInStores());
}

absl::Status Manager::Validate(const Settings& settings, const StoreRegistry& stores) {
  if (settings.path.empty()) return absl::InvalidArgumentError("snapshots need a path");
  if (settings.interval < milliseconds(0) || settings.max_age < milliseconds(0)) {
    return absl::InvalidArgumentError("a snapshot's interval and max_age cannot be negative");
  }
  if (settings.restore_wait && *settings.restore_wait < milliseconds(0)) {
    return absl::InvalidArgumentError("a snapshot's restore_wait cannot be negative");
  }
  return ChoiceOf(settings).Check(stores);
}

absl::StatusOr<std::unique_ptr<Manager>> Manager::Open(const Settings& settings,
                                                       tenants::Registry& registry,
                                                       base::Log& log) {
  return Open(settings, BuiltInStores(), registry, log);
}

absl::StatusOr<std::unique_ptr<Manager>> Manager::Open(const Settings& settings,
                                                       const StoreRegistry& stores,
                                                       tenants::Registry& registry,
                                                       base::Log& log) {
  SLAB_RETURN_IF_ERROR(Validate(settings, stores));
  absl::StatusOr<Folder> folder = Folder::OpenForWriting(settings.path, stores, ChoiceOf(settings));
  if (!folder.ok()) return Within("cannot use the snapshot folder", folder.status());
  return std::unique_ptr<Manager>(
      new Manager(std::make_unique<Impl>(settings, *std::move(folder), registry, log)));
}

absl::StatusOr<std::unique_ptr<Manager>> Manager::OpenAsHeir(const Settings& settings,
                                                             const StoreRegistry& stores,
                                                             const std::string& store_name,
                                                             tenants::Registry& registry,
                                                             base::Log& log) {
  SLAB_RETURN_IF_ERROR(Validate(settings, stores));
  StoreChoice choice = ChoiceOf(settings);
  if (!choice.name.empty() && choice.name != store_name) {
    return absl::FailedPreconditionError(absl::StrFormat(
        "%s has the \"%s\" store, not \"%s\"; to change the store, change the path too",
        settings.path, store_name, choice.name));
  }
  choice.name = store_name;
  SLAB_RETURN_IF_ERROR(choice.Check(stores));
  auto impl =
      std::make_unique<Impl>(settings, Folder::Awaited(settings.path, store_name), registry, log);
  impl->AwaitWith(stores);
  return std::unique_ptr<Manager>(new Manager(std::move(impl)));
}

Manager::Manager(std::unique_ptr<Impl> impl) : impl_(std::move(impl)) {}
Manager::~Manager() = default;

void Manager::SetTenants(const std::vector<std::string>& persistent) {
  impl_->SetTenants(persistent);
}
void Manager::SetSchedule(const Settings& settings) { impl_->SetSchedule(settings); }
void Manager::OnFolderRemade(std::function<void()> callback) {
  impl_->OnFolderRemade(std::move(callback));
}
absl::Status Manager::Restore() { return impl_->Restore(); }
bool Manager::restoring() const { return impl_->restoring(); }
void Manager::AwaitRestore() { impl_->AwaitRestore(); }
bool Manager::VoidOrphans(const std::set<std::string>& tenants) {
  return impl_->VoidOrphans(tenants);
}
void Manager::CancelRestore() { impl_->CancelRestore(); }
uint64_t Manager::RequestSave() { return impl_->saves().Request(); }
absl::Status Manager::Save() { return impl_->saves().Await(RequestSave()); }
absl::Status Manager::Close() { return impl_->Close(); }
Report Manager::report() const { return impl_->report(); }

}  // namespace slabcached::snapshot
