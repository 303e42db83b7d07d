#include "cache/index/fill_gate.h"

#include <algorithm>
#include <bit>

#include "absl/container/flat_hash_set.h"

namespace slabcached::cache {

namespace {

// From the top of the hash, since its bottom picks the word.
uint64_t BitsOf(uint64_t hash) {
  uint64_t bits = 0;
  for (const int shift : {40, 46, 52, 58}) bits |= uint64_t{1} << (hash >> shift & 63);
  return bits;
}

// A stripe's hashes all end in the same bits, so the last is free.
uint64_t Listed(uint64_t hash, Change change) {
  return (hash & ~uint64_t{1}) | static_cast<uint64_t>(change);
}

}  // namespace

struct FillGate::List : absl::flat_hash_set<uint64_t> {};

FillGate::~FillGate() = default;

FillGate::FillGate(Sequencer& sequencer, size_t bytes)
    : sequencer_(sequencer),
      flushed_below_(sequencer.flushed_below()),
      words_(std::bit_ceil(std::max(bytes / sizeof(uint64_t), HashTable::kStripes))),
      memory_(Mapping::Allocate(words_ * sizeof(uint64_t)).value_or(Mapping())) {
  memory_.PreferHugePages();
  // A flush shows only if a number has been drawn since the last.
  if (sequencer.ceiling() == flushed_below_) sequencer.RaiseFloor(flushed_below_ + 1);
}

uint64_t* FillGate::WordOf(uint64_t hash) const {
  auto* const words = reinterpret_cast<uint64_t*>(memory_.data());
  return words == nullptr ? nullptr : words + (hash & (words_ - 1));
}

void FillGate::NoteChange(uint64_t hash, Change change) {
  if (const size_t most = most_listed_.load(std::memory_order_relaxed); most != 0) {
    std::unique_ptr<List>& list = lists_[HashTable::StripeIndex(hash)];
    if (list == nullptr) list = std::make_unique<List>();
    if (list->size() < most) {
      list->insert(Listed(hash, change));
      return;
    }
  }
  if (!used_.load(std::memory_order_relaxed)) used_ = true;
  if (uint64_t* const word = WordOf(hash)) *word |= BitsOf(hash);
}

bool FillGate::Admits(uint64_t hash) const {
  if (flushed()) return false;
  const List* const list = lists_[HashTable::StripeIndex(hash)].get();
  if (list != nullptr && (list->contains(Listed(hash, Change::kNewValue)) ||
                          list->contains(Listed(hash, Change::kAny)))) {
    return false;
  }
  if (!used_) return true;
  const uint64_t* const word = WordOf(hash);
  return word != nullptr && (~*word & BitsOf(hash)) != 0;
}

bool FillGate::SurelyHasNewValue(uint64_t hash) const {
  const List* const list = lists_[HashTable::StripeIndex(hash)].get();
  return list != nullptr && list->contains(Listed(hash, Change::kNewValue));
}

void FillGate::Prefetch(uint64_t hash) const {
  if (used_.load(std::memory_order_relaxed)) __builtin_prefetch(WordOf(hash));
}

void FillGates::Add(FillGate& gate) {
  base::MutexLock lock(mutex_);
  gate.next_ = first_.load();
  first_ = &gate;
  table_.WaitForStripes();
}

void FillGates::Remove(FillGate& gate) {
  base::MutexLock lock(mutex_);
  std::atomic<FillGate*>* link = &first_;
  while (link->load() != &gate) link = &link->load()->next_;
  *link = gate.next_.load();
  table_.WaitForStripes();
}

}  // namespace slabcached::cache
