#ifndef SLABCACHED_CACHE_ENGINE_BACKUP_LINK_H_
#define SLABCACHED_CACHE_ENGINE_BACKUP_LINK_H_

#include <atomic>

#include "cache/backup.h"
#include "cache/index/sequencer.h"
#include "cache/memory/item.h"

namespace slabcached::cache {

// Keeps the promise of cache/backup.h: no item loses its mark, or leaves with it, unless the backup
// is told. A path that skips this can bring a stale value back after a crash. The notes need the
// key's stripe, and come before the change.
class BackupLink {
 public:
  explicit BackupLink(const Sequencer& sequencer) : sequencer_(sequencer) {}

  void Set(Backup* backup) { backup_ = backup; }

  void NoteWrite(Caller caller, Key key, Item* old) {
    if (old != nullptr && !TakeMark(*old)) return;
    Backup* const backup = backup_;
    if (backup == nullptr) return;
    old == nullptr ? backup->OnInsert(caller, key) : backup->OnRewrite(caller, key);
  }
  void NoteMiss(Caller caller, Key key) {
    if (Backup* const backup = backup_) backup->OnMiss(caller, key);
  }
  void NoteTouch(Caller caller, Key key, Item& item, Tick expiry) {
    if (!item.saved() || item.expiry() == expiry) return;
    Backup* const backup = backup_;
    if (backup != nullptr && !item.has_chosen_cas() && backup->OnTouch(key, item.cas(), expiry)) {
      return;
    }
    NoteWrite(caller, key, &item);
  }
  void NoteRemoval(Item& item, bool dead) {
    if (!TakeMark(item) || sequencer_.IsFlushed(item)) return;
    if (Backup* const backup = backup_) backup->OnRemoval(item.key(), dead);
  }

 private:
  static bool TakeMark(Item& item) {
    if (!item.saved()) return false;
    item.set_saved(false);
    return true;
  }

  const Sequencer& sequencer_;
  std::atomic<Backup*> backup_{nullptr};
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_ENGINE_BACKUP_LINK_H_
