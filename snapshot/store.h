// Where snapshots are kept. A store holds at most one published snapshot: numbered blocks, a
// manifest, and a journal of numbered records that grows. Beside it are numbered volumes, for the
// blocks that are written between saves. To the store all are just bytes, of any size and content,
// so a new snapshot format needs no new store. A method that is added to this interface comes with
// a default.
//
// One thread at a time uses a Store, and that includes Writer::Publish. A Writer's other methods,
// its destructor and FreeVolumesBefore may run on another thread meanwhile. Every call may block,
// and a write that finds the disk full fails with kResourceExhausted.
// snapshot/contract/store_contract.h tests a store against all this.

#ifndef SLABCACHED_SNAPSHOT_STORE_H_
#define SLABCACHED_SNAPSHOT_STORE_H_

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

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
    // Does the slow part of Publish for the blocks so far. More may follow.
    virtual absl::Status Sync() = 0;
    // Atomically and durably makes this the published snapshot, with an empty journal. On an error
    // the earlier one stays or, if that is in doubt, there is none.
    virtual absl::Status Publish(std::string_view manifest) = 0;
  };

  virtual ~Store() = default;

  // Reads come in any order, also between appends, and change nothing. They fail with kNotFound if
  // nothing is published, and with kDataLoss for damage: a bad sector, or a part that is missing.
  // Other codes, as for a service that is out of reach, say nothing about the snapshot. A store
  // need not notice damage inside a part.
  virtual absl::Status ReadManifest(std::string& manifest) = 0;
  virtual absl::Status ReadBlock(uint64_t number, std::string& block) = 0;
  // Records are numbered from 0, as they are appended; kOutOfRange past the last. One whose append
  // was cut off is there whole or not at all. One whose append succeeded must never pass for the
  // journal's end when it is lost: stale items would come back.
  virtual absl::Status ReadRecord(uint64_t number, std::string& record) = 0;
  // It should be quick: the ports wait for it.
  virtual absl::StatusOr<uint64_t> CountRecords() = 0;

  // One writer at a time.
  virtual absl::StatusOr<std::unique_ptr<Writer>> BeginSave() = 0;
  // Durable on return, and an error if nothing is published. It may be tried again after an error.
  virtual absl::Status AppendJournal(std::string_view record) = 0;
  // Durably gives up the published snapshot, if any, and even if it is damaged. Needs no free
  // space, and spares a Writer.
  virtual absl::Status Drop() = 0;

  // Volumes are numbered from 1, and belong to no one snapshot: Publish and Drop leave them alone.
  // Appending makes the volume if need be, and returns the block's place in it, which is any number
  // that the store likes. The block should be durable once AppendJournal has next returned.
  virtual absl::StatusOr<uint64_t> AppendToVolume(uint64_t volume, std::string_view block) = 0;
  // kDataLoss if there is no such block.
  virtual absl::Status ReadVolume(uint64_t volume, uint64_t place, std::string& block) = 0;
  // Needs no free space. Meanwhile only later volumes are used.
  virtual absl::Status FreeVolumesBefore(uint64_t volume) = 0;

  // Drops a damaged snapshot by moving it, as it is, with the volumes, into an existing local
  // folder. Not while there is a Writer. After an error Drop is called.
  virtual absl::Status SetAside(const std::string& /*folder*/) {
    return absl::UnimplementedError("this store sets nothing aside");
  }
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_STORE_H_
