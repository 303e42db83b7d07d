// Where snapshots are kept. A store holds at most one published snapshot: numbered blocks, a
// manifest, and a journal that grows. To the store all three are just bytes.
//
// One thread at a time uses a Store, and that includes Writer::Publish. A Writer's other methods
// may run on another thread meanwhile. tests/snapshot/stores is the contract in full.

#ifndef SLABCACHED_SNAPSHOT_STORE_H_
#define SLABCACHED_SNAPSHOT_STORE_H_

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace slabcached::snapshot {

class Store {
 public:
  // The next snapshot, which a restart cannot see until it is published. Destroy it before the
  // store: that gives back its own space if it was not published, or else its predecessor's.
  class Writer {
   public:
    virtual ~Writer() = default;
    // Blocks are numbered from 0, as they are added.
    virtual absl::Status Add(std::string_view block) = 0;
    // Does the slow part of Publish for the blocks so far.
    virtual absl::Status Sync() = 0;
    // Atomically and durably makes this the published snapshot, with an empty journal. On an error
    // the earlier one stays or, if that is in doubt, there is none.
    virtual absl::Status Publish(std::string_view manifest) = 0;
  };

  using RecordVisitor = absl::FunctionRef<absl::Status(std::string_view)>;

  virtual ~Store() = default;

  // Reads change nothing on the disk. They fail with kNotFound if nothing is published, and with
  // kDataLoss for damage, a bad sector included. Other codes say nothing about the files. A store
  // need not notice damage inside a block or the manifest.
  virtual absl::Status ReadManifest(std::string& manifest) = 0;
  virtual absl::Status ReadBlock(uint64_t number, std::string& block) = 0;
  // Visits, in order, every record whose append succeeded, or fails. A record whose append was cut
  // off is visited whole or not at all.
  virtual absl::Status ReadJournal(RecordVisitor visit) = 0;

  // One writer at a time.
  virtual absl::StatusOr<std::unique_ptr<Writer>> BeginSave() = 0;
  // Durable on return. It may be tried again after an error.
  virtual absl::Status AppendJournal(std::string_view record) = 0;
  // Durably gives up the published snapshot, if any. Needs no free space, and spares a Writer.
  virtual absl::Status Drop() = 0;
  // Drops by moving the files, as they are, into an existing folder. Not while there is a Writer.
  virtual absl::Status SetAside(const std::string& folder) = 0;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_STORE_H_
