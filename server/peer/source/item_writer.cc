#include "server/peer/source/item_writer.h"

#include <optional>
#include <utility>

#include "snapshot/format/encoding.h"

namespace slabcached::peer {

void ItemWriter::Add(const cache::ItemView& item, bool saved) {
  if (std::optional<snapshot::PinnedItem> large = snapshot::PinnedItem::IfLarge(item)) {
    pinned_bytes_ += item.info().size;
    pinned_.push_back({*std::move(large), saved});
    return;
  }
  NoteSaved(saved);
  builder_.Add(item, timeline_.FromTick(item.info().expiry));
}

void ItemWriter::NoteSaved(bool saved) {
  if (!saved) return;
  const uint64_t index = builder_.items();
  saved_.resize(index / 8 + 1);
  saved_.back() = static_cast<char>(saved_.back() | 1 << index % 8);
}

void ItemWriter::Finish(FrameType type, uint32_t channel, KnownDictionaries& known,
                        std::string& out) {
  WriteBlock(type, channel, known, out);
  for (const auto& [item, saved] : std::exchange(pinned_, {})) {
    NoteSaved(saved);
    item.AddTo(builder_, timeline_);
    WriteBlock(type, channel, known, out);
  }
  pinned_bytes_ = 0;
}

void ItemWriter::WriteBlock(FrameType type, uint32_t channel, KnownDictionaries& known,
                            std::string& out) {
  if (builder_.items() == 0) return;
  const snapshot::Dictionaries needed = builder_.TakeDictionaries();
  if (known.size() + needed.size() > kMostDictionaries) {
    known.clear();
    AppendFrame(out, FrameType::kDictionary, channel);
  }
  for (const auto& dictionary : needed) {
    if (!known.insert(dictionary->id()).second) continue;
    AppendFrame(out, FrameType::kDictionary, channel, snapshot::EncodeDictionary(*dictionary));
  }
  std::string marks;
  snapshot::AppendText(marks, std::exchange(saved_, {}));
  std::string block;
  builder_.Finish(block);
  AppendFrame(out, type, channel, marks, block);
}

}  // namespace slabcached::peer
