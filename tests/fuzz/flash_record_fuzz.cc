// Feeds the decoder of the flash's records with what a damaged disk might hold.

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "base/check.h"
#include "flash/log/record.h"

namespace slabcached::flash {
namespace {

std::string Encode(const Record& record, uint64_t salt) {
  std::string bytes(record.size(), '\0');
  record.EncodeTo(bytes.data(), salt);
  return bytes;
}

void Check(const std::string& input) {
  // A salt of 0 has a tag that random bytes can find.
  if (const std::optional<Record> record = Record::Decode(input, 0)) {
    SLAB_CHECK(input.starts_with(Encode(*record, 0)));
  }
  if (input.empty()) return;

  // As a frame under a checksum that is right.
  std::vector<char> plain(4096);
  Unpack(Record("key", 1, plain.size(), input, false), plain.data());

  const uint64_t salt = SaltOf(1, 2, 3);
  const std::optional<std::string> frame = Pack(input);
  std::string bytes = Encode(Record("key", 1, input.size(), frame ? *frame : input, false), salt);
  const std::optional<Record> record = Record::Decode(bytes, salt);
  SLAB_CHECK(record.has_value());
  std::string value(input.size(), '\0');
  SLAB_CHECK(frame ? Unpack(*record, value.data()) && value == input : record->payload() == input);

  SLAB_CHECK(!Record::Decode(bytes, SaltOf(1, 3, 3)));
  SLAB_CHECK(!Record::Decode(bytes.substr(0, bytes.size() - 1), salt));
  char& damaged = bytes[static_cast<uint8_t>(input[0]) % bytes.size()];
  damaged = static_cast<char>(damaged ^ (input.back() | 1));
  SLAB_CHECK(!Record::Decode(bytes, salt));
}

}  // namespace
}  // namespace slabcached::flash

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  slabcached::flash::Check(std::string(data, data + size));
  return 0;
}
