#ifndef SLABCACHED_SNAPSHOT_LIVE_SHARED_STORE_H_
#define SLABCACHED_SNAPSHOT_LIVE_SHARED_STORE_H_

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "base/mutex.h"
#include "snapshot/store.h"

namespace slabcached::snapshot {

// Lets a restore read a store while the journal writes to it. No Writer may publish meanwhile. The
// real store must outlive it.
class SharedStore final : public Store {
 public:
  // Before any other call.
  void Attach(Store& real) { real_ = &real; }

  // No read of the restore's starts while this is held. Otherwise, on a slow disk, each of a
  // round's writes would wait for one, and the round could take more than a crash may undo.
  base::Mutex& right_of_way() ABSL_LOCK_RETURNED(right_of_way_) { return right_of_way_; }

  absl::Status ReadManifest(std::string& manifest) override {
    base::MutexLock lock(mutex_);
    return real_->ReadManifest(manifest);
  }
  absl::Status ReadBlock(uint64_t number, std::string& block) override {
    LetWritesPass();
    base::MutexLock lock(mutex_);
    return real_->ReadBlock(number, block);
  }
  absl::Status ReadRecord(uint64_t number, std::string& record) override {
    LetWritesPass();
    base::MutexLock lock(mutex_);
    return real_->ReadRecord(number, record);
  }
  absl::StatusOr<uint64_t> CountRecords() override {
    base::MutexLock lock(mutex_);
    return real_->CountRecords();
  }
  absl::StatusOr<std::unique_ptr<Writer>> BeginSave() override {
    base::MutexLock lock(mutex_);
    return real_->BeginSave();
  }
  absl::Status AppendJournal(std::string_view record) override {
    base::MutexLock lock(mutex_);
    return real_->AppendJournal(record);
  }
  absl::Status Drop() override {
    base::MutexLock lock(mutex_);
    return real_->Drop();
  }
  absl::StatusOr<uint64_t> AppendToVolume(uint64_t volume, std::string_view block) override {
    base::MutexLock lock(mutex_);
    return real_->AppendToVolume(volume, block);
  }
  absl::Status ReadVolume(uint64_t volume, uint64_t place, std::string& block) override {
    LetWritesPass();
    base::MutexLock lock(mutex_);
    return real_->ReadVolume(volume, place, block);
  }
  // It can take long, and may run beside the rest.
  absl::Status FreeVolumesBefore(uint64_t volume) override {
    return real_->FreeVolumesBefore(volume);
  }

 private:
  void LetWritesPass() { base::MutexLock lock(right_of_way_); }

  Store* real_ = nullptr;
  base::Mutex right_of_way_;
  base::Mutex mutex_;
};

}  // namespace slabcached::snapshot

#endif  // SLABCACHED_SNAPSHOT_LIVE_SHARED_STORE_H_
