#ifndef SLABCACHED_CACHE_PACKER_PACKED_RESTORE_H_
#define SLABCACHED_CACHE_PACKER_PACKED_RESTORE_H_

#include "cache/engine/inventory.h"
#include "cache/engine/replacer.h"
#include "cache/packer/dictionary_keeper.h"
#include "cache/requests.h"

namespace slabcached::cache {

// Replacer::Restore for a request that has a packed value. The item stays packed if it can.
Outcome RestorePacked(Inventory& inventory, Replacer& replacer, DictionaryKeeper& keeper,
                      Caller caller, Key key, FillRequest request, const FillGate* gate);

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_PACKER_PACKED_RESTORE_H_
