#include "flash/log/device.h"

#include <xxhash.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <optional>
#include <string_view>

#include "absl/strings/str_format.h"
#include "base/random.h"

namespace slabcached::flash {
namespace {

constexpr std::array<char, 8> kMagic = {'S', 'L', 'A', 'B', 'F', 'L', 'S', 'H'};
// It is part of the layout's hash, so a file of another version counts as empty.
constexpr uint64_t kVersion = 1;
constexpr size_t kHeaderCopies = 2;
constexpr uint64_t kTableStart = kHeaderCopies * kBlockSize;
constexpr uint64_t kFewestSegments = 7;
constexpr uint64_t kMostSegments = 1 << 20;
// Every file system, and most other formats, have something within this much of their start.
constexpr size_t kBlankAtStart = 1 << 20;

struct Header {
  std::array<char, 8> magic;
  uint64_t id;
  uint64_t layout;
  uint64_t check;

  uint64_t Checksum() const { return XXH3_64bits(this, offsetof(Header, check)); }
};

struct StoredEntry {
  SegmentEntry entry;
  uint64_t check;
};

uint64_t TableSize(uint64_t segments) {
  return RoundUp(segments * sizeof(StoredEntry), kBlockSize);
}

uint64_t SegmentsIn(const File& file, uint64_t segment_size) {
  const uint64_t head = kTableStart + TableSize(file.size / segment_size);
  return (file.size - std::min(file.size, head)) / segment_size;
}

absl::Status About(const File& file, const absl::Status& status) {
  if (status.ok()) return status;
  return {status.code(), absl::StrFormat("flash: %s: %s", file.path, status.message())};
}

absl::Status DiskFailure(const File& file, const absl::Status& status) {
  return About(file, absl::UnavailableError(status.message()));
}

struct Start {
  bool blank = false;
  std::optional<Header> header{};  // Unless both copies are damaged.
};

absl::StatusOr<Start> ReadStart(const File& file, Disk& disk) {
  const Buffer start(kBlankAtStart / 16);
  if (absl::Status status = disk.Read(0, start.span().first(kTableStart)); !status.ok())
    return DiskFailure(file, status);
  bool ours = false;
  for (size_t copy = 0; copy < kHeaderCopies; ++copy) {
    Header header{};
    std::memcpy(&header, start.data() + copy * kBlockSize, sizeof(header));
    ours |= header.magic == kMagic;
    if (header.magic == kMagic && header.check == header.Checksum()) return Start{.header = header};
  }
  if (ours) return Start{};
  bool blank = !disk.HasDataFrom(kBlankAtStart);
  for (uint64_t at = 0; blank && at < kBlankAtStart; at += start.size()) {
    if (absl::Status status = disk.Read(at, start.span()); !status.ok())
      return DiskFailure(file, status);
    blank = std::ranges::all_of(start.span(), [](char byte) { return byte == 0; });
  }
  if (blank) return Start{.blank = true};
  return About(file, absl::AlreadyExistsError(
                         "it holds data that slabcached did not write; name another path, or "
                         "remove the file if it is one that memcached's extstore left"));
}

}  // namespace

uint64_t Device::Part::start_of_segments() const { return kTableStart + table.size(); }

absl::StatusOr<uint64_t> Device::SegmentSizeFor(const Settings& settings) {
  if (settings.files.empty() || settings.size() > kLargestFlash)
    return absl::InvalidArgumentError("flash: it needs a file, and can have at most 16TiB");
  const uint64_t smallest = std::ranges::min(settings.files, {}, &File::size).size;
  uint64_t size = settings.segment_size;
  if (size == 0) {
    // Small ones share the room finely, and large ones waste less at their ends.
    size = std::clamp<uint64_t>(std::bit_floor(std::min(settings.size() / 128, smallest / 4)),
                                2 << 20, 64 << 20);
    size = std::max(size, std::min({RoundUp(settings.largest_value + kBlockSize, 1 << 20),
                                    std::bit_floor(smallest / 5), kLargestSegment}));
  }
  if (size % kBlockSize != 0 || size > kLargestSegment)
    return absl::InvalidArgumentError("flash: a segment is a multiple of 4KiB, and at most 1GiB");
  const auto count = [&] {
    uint64_t segments = 0;
    for (const File& file : settings.files) segments += SegmentsIn(file, size);
    return segments;
  };
  while (count() < kFewestSegments && size > 1 << 20) size = RoundUp(size / 2, kBlockSize);
  const uint64_t segments = count();
  if (segments < kFewestSegments || segments > kMostSegments) {
    return absl::InvalidArgumentError(
        absl::StrFormat("flash: it would have %d segments of %d bytes, and needs from %d to %d",
                        segments, size, kFewestSegments, kMostSegments));
  }
  return size;
}

absl::StatusOr<std::unique_ptr<Device>> Device::Open(const Settings& settings,
                                                     const DiskOpener& open) {
  const absl::StatusOr<uint64_t> segment_size = SegmentSizeFor(settings);
  if (!segment_size.ok()) return segment_size.status();
  std::unique_ptr<Device> device(new Device);
  device->segment_size_ = *segment_size;
  std::vector<uint64_t> layout = {kVersion, *segment_size};
  for (const File& file : settings.files) layout.push_back(file.size);

  uint64_t most = 0;
  for (const File& file : settings.files) {
    absl::StatusOr<std::unique_ptr<Disk>> disk = open(file.path);
    if (!disk.ok()) return About(file, disk.status());
    // A disk that fails is Load's to report.
    if (const auto start = ReadStart(file, **disk); absl::IsAlreadyExists(start.status()))
      return start.status();
    device->read_alignment_ = std::max(device->read_alignment_, (*disk)->read_alignment());
    const uint64_t segments = SegmentsIn(file, *segment_size);
    most = std::max(most, segments);
    device->parts_.push_back(
        {.file = file,
         .disk = *std::move(disk),
         .layout = XXH3_64bits_withSeed(layout.data(), layout.size() * sizeof(uint64_t),
                                        device->parts_.size()),
         .segments = segments,
         .table = Buffer(TableSize(file.size / *segment_size))});
  }
  for (uint32_t index = 0; index < most; ++index) {
    for (uint32_t part = 0; part < device->parts_.size(); ++part) {
      if (index < device->parts_[part].segments) device->segments_.push_back({part, index});
    }
  }
  return device;
}

absl::Status Device::Lock() {
  for (const Part& part : parts_) {
    if (absl::Status status = part.disk->Lock(); !status.ok()) {
      Unlock();
      return About(part.file, status);
    }
  }
  return absl::OkStatus();
}

void Device::Unlock() {
  for (const Part& part : parts_) part.disk->Unlock();
}

absl::StatusOr<std::vector<SegmentEntry>> Device::Load(base::Log& log) {
  std::vector<SegmentEntry> entries(segments());
  bool usable = true;
  for (const Part& part : parts_) {
    const absl::StatusOr<Start> start = ReadStart(part.file, *part.disk);
    if (!start.ok()) return start.status();
    const std::optional<Header>& header = start->header;
    if (header && &part == &parts_.front()) id_ = header->id;
    if (header && header->layout == part.layout && header->id == id_) continue;
    usable = false;
    if (start->blank) continue;
    log.Warning(absl::StrFormat(
        "flash: %s %s, so the flash starts empty", part.file.path,
        header ? "was laid out for other sizes, files or max_item_size" : "has a damaged header"));
  }
  if (!usable) {
    if (absl::Status status = Format(); !status.ok()) return status;
    return entries;
  }

  for (const Part& part : parts_) {
    if (absl::Status status = part.disk->Read(kTableStart, part.table.span()); !status.ok()) {
      log.Warning(std::string(About(part.file, status).message()) + ", so its values are lost");
      std::ranges::fill(part.table.span(), 0);
    }
  }
  size_t damaged = 0;
  for (SegmentId id = 0; id < segments(); ++id) {
    const auto [part, index] = segments_[id];
    StoredEntry stored{};
    std::memcpy(&stored, parts_[part].table.data() + index * sizeof(stored), sizeof(stored));
    if (stored.check == CheckOf(id, stored.entry)) {
      entries[id] = stored.entry;
    } else if (stored.check != 0) {
      ++damaged;
    }
  }
  if (damaged != 0) log.Warning(absl::StrFormat("flash: %d segments are lost to damage", damaged));
  return entries;
}

absl::Status Device::Format() {
  id_ = base::RandomWord();
  const Buffer headers(kTableStart);
  std::ranges::fill(headers.span(), 0);
  for (const Part& part : parts_) {
    Header header{.magic = kMagic, .id = id_, .layout = part.layout, .check = 0};
    header.check = header.Checksum();
    for (size_t copy = 0; copy < kHeaderCopies; ++copy)
      std::memcpy(headers.data() + copy * kBlockSize, &header, sizeof(header));
    std::ranges::fill(part.table.span(), 0);
    absl::Status status = part.disk->Write(0, headers.span());
    if (status.ok()) status = part.disk->Write(kTableStart, part.table.span());
    if (!status.ok()) return DiskFailure(part.file, status);
  }
  return absl::OkStatus();
}

void Device::Allocate(base::Log& log) {
  for (const Part& part : parts_) {
    if (absl::Status status = part.disk->Resize(part.file.size); !status.ok())
      log.Warning(std::string(About(part.file, status).message()) + "; it uses what it can write");
  }
}

uint64_t Device::CheckOf(SegmentId segment, const SegmentEntry& entry) const {
  return XXH3_64bits_withSeed(&entry, sizeof(entry), id_ + segment);
}

absl::Status Device::Read(SegmentId segment, uint64_t offset, std::span<char> into) const {
  const Part& part = parts_[segments_[segment].part];
  offset += part.start_of_segments() + segments_[segment].index * segment_size_;
  return About(part.file, part.disk->Read(offset, into));
}

void Device::ReadAll(std::span<SegmentRead> reads) const {
  std::vector<DiskRead> own;
  for (uint32_t number = 0; number < parts_.size(); ++number) {
    const Part& part = parts_[number];
    own.clear();
    for (const auto& [segment, read] : reads) {
      if (segments_[segment].part != number) continue;
      own.push_back(
          {part.start_of_segments() + segments_[segment].index * segment_size_ + read.offset,
           read.into});
    }
    part.disk->ReadAll(own);
    auto done = own.begin();
    for (auto& [segment, read] : reads) {
      if (segments_[segment].part == number) read.status = About(part.file, done++->status);
    }
  }
}

absl::Status Device::Write(SegmentId segment, uint64_t offset, std::span<const char> bytes) {
  const Part& part = parts_[segments_[segment].part];
  offset += part.start_of_segments() + segments_[segment].index * segment_size_;
  return About(part.file, part.disk->Write(offset, bytes));
}

absl::Status Device::WriteEntry(SegmentId segment, const SegmentEntry& entry) {
  const Part& part = parts_[segments_[segment].part];
  const StoredEntry stored{entry, CheckOf(segment, entry)};
  const size_t at = segments_[segment].index * sizeof(stored);
  std::memcpy(part.table.data() + at, &stored, sizeof(stored));
  const size_t block = RoundDown(at, kBlockSize);
  return About(part.file,
               part.disk->Write(kTableStart + block, part.table.span().subspan(block, kBlockSize)));
}

}  // namespace slabcached::flash
