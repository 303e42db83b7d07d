#include "cache/packer/packer.h"

#include <array>
#include <string>
#include <utility>
#include <vector>

#include "base/cpu_time.h"
#include "cache/packer/methods.h"
#include "cache/packer/reformer.h"

namespace slabcached::cache {

namespace {

// With fewer, the classes of packed items would cost more than they save.
constexpr size_t kFewestPages = 6;
// Between attempts to unpack what is left after it was switched off.
constexpr Tick kUnpackingPause = 10 * kTicksPerSecond;

}  // namespace

struct Packer::State {
  Methods methods;
  Passes passes;
  Tick tidied_at = kNever;
  Tick unpack_at = 0;
  std::vector<std::string> keys{};
};

Packer::Packer(Inventory& inventory, Replacer& replacer, PageMover& mover, DictionaryKeeper& keeper)
    : inventory_(inventory), replacer_(replacer), mover_(mover), keeper_(keeper) {}

Packer::~Packer() = default;

std::optional<std::chrono::nanoseconds> Packer::Step(Tick now, bool short_of_memory,
                                                     Compressor& compressor) {
  short_of_memory = short_of_memory && inventory_.source().MayPack();
  const bool may_start = on_ && short_of_memory && inventory_.pages() >= kFewestPages;
  const bool has_packed = inventory_.dictionaries().items() != 0 || keeper_.count() != 0;
  if (!may_start && !has_packed) return std::nullopt;
  // A restore is at work here, and must not hold up other caches.
  if (!mutex_.TryLock()) return std::nullopt;
  std::optional<std::chrono::nanoseconds> took;
  // A cache whose values do not compress costs no system call.
  if (const Methods& methods = state().methods;
      has_packed || methods.any() || methods.ReviewDue(now)) {
    const std::chrono::nanoseconds start = base::ThreadCpuTime();
    if (Work(now, short_of_memory, compressor)) {
      took = base::ThreadCpuTime() - start;
      nanoseconds_.Add(took->count());
    }
  }
  mutex_.Unlock();
  return took;
}

bool Packer::PackAll(Tick now, Compressor& compressor, absl::FunctionRef<bool()> go_on) {
  if (!on_ || !inventory_.source().MayPack()) return false;
  base::MutexLock lock(mutex_);
  const std::chrono::nanoseconds start = base::ThreadCpuTime();
  const size_t saved = Stats().saved_bytes();
  inventory_.NoteRunOut();
  state().methods.Hurry();
  state().passes.Restart(/*retry=*/false);
  while (go_on() && Work(now, /*short_of_memory=*/true, compressor, {.only_restarted = true})) {
  }
  nanoseconds_.Add((base::ThreadCpuTime() - start).count());
  return Stats().saved_bytes() > saved + inventory_.pages() * inventory_.pool().page_size() / 256;
}

Packer::State& Packer::state() {
  if (state_ == nullptr)
    state_ = std::make_unique<State>(State{{inventory_, keeper_}, {inventory_, mover_}});
  return *state_;
}

bool Packer::Work(Tick now, bool short_of_memory, Compressor& compressor, Passes::Wanted wanted) {
  Methods& methods = state_->methods;
  const bool on = on_;
  // A cache that has lost nothing so far may never need to.
  const auto effort = on && short_of_memory && inventory_.has_run_out()
                          ? Allocator::Effort::kOnce
                          : Allocator::Effort::kFreeMemoryOnly;
  methods.EndUnused(now, /*all=*/!on || inventory_.pages() < kFewestPages);
  if (std::exchange(state_->tidied_at, now) != now) {
    keeper_.Tidy(now);
    state_->passes.SetShelters();
  }
  if (!wanted.only_restarted && inventory_.packed_reads().has_hot_keys()) {
    UnpackHotItems(now, effort);
    return true;
  }
  if (on && short_of_memory && inventory_.pages() >= kFewestPages && methods.ReviewDue(now)) {
    Review(now, compressor);
    return true;
  }
  if (!(on ? WantPacking(short_of_memory, wanted) : WantUnpacking(now, short_of_memory, wanted))) {
    return false;
  }
  state_->keys.clear();
  if (!state_->passes.Next(wanted, now, state_->keys)) return false;
  Reform(now, effort, compressor);
  return true;
}

void Packer::UnpackHotItems(Tick now, Allocator::Effort effort) {
  Reformer reformer(inventory_, replacer_);
  for (const std::string& key : inventory_.packed_reads().TakeHotKeys()) {
    if (reformer.Read(key, now) && reformer.was_packed()) reformer.StorePlain(effort, now);
  }
}

void Packer::Review(Tick now, Compressor& compressor) {
  Reformer reformer(inventory_, replacer_);
  const Methods::Changes changes = state_->methods.Review(now, reformer, compressor);
  if (changes.adopted || changes.retiring) state_->passes.Restart(/*retry=*/changes.adopted);
  trainings_ = state_->methods.trainings();
}

bool Packer::WantPacking(bool short_of_memory, Passes::Wanted& wanted) {
  const Methods& methods = state_->methods;
  wanted.slots = methods.retiring();
  for (size_t kind = 0; kind < kKinds && short_of_memory; ++kind) {
    if (methods.For(kind) != nullptr) wanted.kinds |= 1U << kind;
  }
  return wanted.kinds != 0 || (wanted.slots != 0 && !methods.any());
}

bool Packer::WantUnpacking(Tick now, bool short_of_memory, Passes::Wanted& wanted) {
  if (short_of_memory || !inventory_.source().MayPack()) return false;
  wanted.slots = ~uint32_t{0};
  if (now >= state_->unpack_at) {
    state_->passes.Restart(/*retry=*/false);
    state_->unpack_at = now + kUnpackingPause;
  }
  return true;
}

void Packer::Reform(Tick now, Allocator::Effort effort, Compressor& compressor) {
  Methods& methods = state_->methods;
  std::array<std::shared_ptr<const Dictionary>, kKinds> dictionaries;
  for (size_t kind = 0; kind < kKinds; ++kind) {
    if (const DictionaryKeeper::Lease* lease = methods.For(kind))
      dictionaries[kind] = keeper_.Get(*lease);
  }
  Reformer reformer(inventory_, replacer_);
  for (const std::string& key : state_->keys) {
    if (!reformer.Read(key, now)) continue;
    const size_t size = reformer.value().size();
    const size_t kind = KindOf(size);
    const DictionaryKeeper::Lease* const lease = methods.For(kind);
    Outcome outcome = Outcome::kTooLarge;
    if (lease != nullptr && !LooksRandom(reformer.value())) {
      outcome = reformer.Pack(compressor, *lease, dictionaries[kind], effort, now);
      if (!reformer.was_packed())
        methods.NoteResult(kind, size,
                           outcome == Outcome::kTooLarge ? size : reformer.packed_size());
    }
    if (outcome == Outcome::kOk) {
      packs_.Add();
      state_->passes.NoteGain();
    } else if (outcome == Outcome::kTooLarge && reformer.was_packed()) {
      reformer.StorePlain(effort, now);
    } else if (outcome == Outcome::kTooLarge) {
      reformer.MarkIncompressible();
    }
  }
}

CompressionStats Packer::Stats() const {
  CompressionStats stats{
      .items = inventory_.dictionaries().items(),
      .dictionaries = keeper_.count(),
      .dictionary_bytes = inventory_.dictionary_pages() * inventory_.pool().page_size(),
      .packs = packs_.value(),
      .trainings = trainings_,
      .packed_reads = inventory_.packed_reads().count(),
      .background_time = std::chrono::nanoseconds(nanoseconds_.value()),
      .read_time = inventory_.packed_reads().time()};
  for (size_t slot = 0; slot < DictionarySlots::kSlots; ++slot) {
    stats.plain_bytes += inventory_.dictionaries()[slot].plain_bytes;
    stats.packed_bytes += inventory_.dictionaries()[slot].packed_bytes;
  }
  return stats;
}

}  // namespace slabcached::cache
