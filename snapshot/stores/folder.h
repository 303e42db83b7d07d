// A snapshot folder: its lock, its store, and the state file that marks it as ours and remembers
// how far CAS values have gone. The store may keep the snapshot itself elsewhere.

#ifndef SLABCACHED_SNAPSHOT_STORES_FOLDER_H_
#define SLABCACHED_SNAPSHOT_STORES_FOLDER_H_

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "snapshot/settings.h"
#include "snapshot/store.h"
#include "snapshot/store_registry.h"
#include "snapshot/stores/files.h"
#include "snapshot/stores/folder_lock.h"
#include "snapshot/stores/store_choice.h"

namespace slabcached::snapshot {

// One thread at a time may use the store and SetAsideDamaged, and another the rest.
class Folder {
 public:
  // Both refuse, and leave untouched, a folder that is not ours, that another process writes to, or
  // that has a newer format. A reader changes nothing, and keeps writers out while it lives.
  static absl::StatusOr<Folder> OpenForReading(const std::string& path, const StoreRegistry& stores,
                                               const StoreOptions& options);
  // Makes the folder if it is missing. Also refuses one that has a snapshot of another store.
  static absl::StatusOr<Folder> OpenForWriting(const std::string& path, const StoreRegistry& stores,
                                               const StoreChoice& choice);

  // A folder that another process still has, with this store. Only its names can be used until
  // Take, which does the rest of OpenForWriting, and after LetGo.
  static Folder Awaited(const std::string& path, const std::string& store_name);
  absl::Status Take(const StoreRegistry& stores, const StoreOptions& options);
  void LetGo();
  // Says that changes are being made which the journal lacks, so that OpenForWriting drops the
  // snapshot. Safe from any thread, and while another process has the folder.
  absl::Status SetUnjournaled(bool unjournaled) const;

  static std::string StatePath(const std::string& folder);

  const std::string& path() const { return path_; }
  const std::string& store_name() const { return store_name_; }
  StoreKind kind() const { return ParseStoreKind(store_name_).value_or(kOtherStore); }
  bool is_open() const { return store_ != nullptr; }
  Store& store() { return *store_; }

  // Above every CAS value that a server with this folder has given out. Unset if that was lost.
  std::optional<uint64_t> recorded_cas_limit() const { return cas_limit_; }
  // The recorded limit or, if that was lost, microseconds since the Unix epoch: about 2^51, far
  // beyond where a folder that began at 0 can have got to.
  uint64_t CasLimit(std::chrono::nanoseconds wall) const {
    return cas_limit_.value_or(std::max<int64_t>(wall / std::chrono::microseconds(1), 0));
  }
  absl::Status SetCasLimit(uint64_t limit);

  // Call it before each save. Ties the folder to its store, and puts back whatever of its own has
  // been removed, if need be the folder itself.
  absl::Status PrepareForSave();
  void AnnounceStop() const { lock_.AnnounceStop(); }

  // Moves the store's files into a new subfolder, and returns its path.
  absl::StatusOr<std::string> SetAsideDamaged();

 private:
  explicit Folder(std::string path) : path_(std::move(path)) {}
  absl::Status Open(bool writing, const StoreRegistry& stores, const StoreChoice& choice);
  absl::Status CheckEmpty() const;
  absl::Status ReadState(bool writing);
  // The names of the stores that may have a snapshot for the folder.
  absl::StatusOr<std::vector<std::string>> FindUsers() const;
  absl::StatusOr<const StoreType*> ChooseStore(const StoreRegistry& stores,
                                               const std::string& wanted) const;
  absl::Status RemoveTracesOfOthers() const;
  absl::Status OpenStore(const StoreType& type, const StoreOptions& options, bool writing);

  std::string path_;
  FolderLock lock_;
  // Locked too, which keeps out other machines.
  File state_;
  std::string store_name_;
  std::unique_ptr<Store> store_;
  std::optional<uint64_t> cas_limit_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_STORES_FOLDER_H_
