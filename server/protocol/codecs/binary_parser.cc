#include "server/protocol/codecs/binary_parser.h"

#include <array>

#include "cache/types.h"

namespace slabcached::protocol {
namespace {

using cache::StoreMode;

enum class Part : uint8_t { kAbsent, kOptional, kRequired };

// What an opcode means, and what its request holds.
struct Shape {
  Operation operation = Operation::kUnknown;
  uint8_t extras_size = 0;
  Part key = Part::kAbsent;
  bool takes_value = false;
  StoreMode mode = StoreMode::kSet;
  bool returns_key = false;
  bool quiet = false;
};

constexpr std::array<Shape, 256> kShapes = [] {
  std::array<Shape, 256> shapes{};
  const auto add = [&shapes](int opcode, int quiet_opcode, Shape shape) {
    shapes[opcode] = shape;
    shape.quiet = true;
    shapes[quiet_opcode] = shape;
  };
  constexpr Part kKey = Part::kRequired;
  add(0x00, 0x09, {Operation::kGet, 0, kKey});
  add(0x0c, 0x0d, {.operation = Operation::kGet, .key = kKey, .returns_key = true});
  add(0x1d, 0x1e, {Operation::kGetAndTouch, 4, kKey});
  add(0x23, 0x24,
      {.operation = Operation::kGetAndTouch, .extras_size = 4, .key = kKey, .returns_key = true});
  add(0x01, 0x11, {Operation::kStore, 8, kKey, true, StoreMode::kSet});
  add(0x02, 0x12, {Operation::kStore, 8, kKey, true, StoreMode::kAdd});
  add(0x03, 0x13, {Operation::kStore, 8, kKey, true, StoreMode::kReplace});
  add(0x0e, 0x19, {Operation::kStore, 0, kKey, true, StoreMode::kAppend});
  add(0x0f, 0x1a, {Operation::kStore, 0, kKey, true, StoreMode::kPrepend});
  add(0x04, 0x14, {Operation::kDelete, 0, kKey});
  add(0x05, 0x15, {Operation::kIncrement, 20, kKey});
  add(0x06, 0x16, {Operation::kDecrement, 20, kKey});
  add(0x07, 0x17, {Operation::kQuit});
  add(0x08, 0x18, {Operation::kFlush, 4});
  shapes[0x0a] = {Operation::kNoop};
  shapes[0x0b] = {Operation::kVersion};
  shapes[0x10] = {Operation::kStat, 0, Part::kOptional};
  shapes[0x1b] = {Operation::kVerbosity, 4};
  shapes[0x1c] = {Operation::kTouch, 4, kKey};
  shapes[0x20] = {Operation::kSaslList};
  shapes[0x21] = {Operation::kSaslAuth, 0, kKey, true};
  shapes[0x22] = {Operation::kSaslStep, 0, kKey, true};
  return shapes;
}();

bool Fits(const Shape& shape, size_t extras_size, size_t key_size, size_t value_size) {
  if (key_size > cache::kMaxKeySize) return false;
  if (shape.operation == Operation::kUnknown) return true;
  const bool extras_fit = extras_size == shape.extras_size ||
                          (shape.operation == Operation::kFlush && extras_size == 0);
  return extras_fit && shape.key != (key_size == 0 ? Part::kRequired : Part::kAbsent) &&
         (shape.takes_value || value_size == 0);
}

bool NamesAnItem(Operation operation) {
  return operation >= Operation::kGet && operation <= Operation::kDecrement;
}

bool Reject(BinaryRequest& request, Operation why) {
  request.operation = why;
  request.key = {};
  request.whole = true;
  return true;
}

}  // namespace

bool BinaryParser::Parse(std::string_view input, size_t at, BinaryRequest& request) {
  if (input.size() - at < kBinaryHeaderSize) return false;
  const char* const header = input.data() + at;
  request.tag = {static_cast<uint8_t>(header[1]), LoadBigEndian<uint32_t>(header + 12)};
  request.end = at + kBinaryHeaderSize;
  const Shape& shape = kShapes[request.tag.opcode];
  const size_t key_size = LoadBigEndian<uint16_t>(header + 2);
  const size_t extras_size = LoadBigEndian<uint8_t>(header + 4);
  const size_t body_size = LoadBigEndian<uint32_t>(header + 8);
  if (header[0] != kRequestMagic) return Reject(request, Operation::kBadMagic);
  if (body_size < extras_size + key_size) return Reject(request, Operation::kBadLengths);
  request.value_size = body_size - extras_size - key_size;
  if (!Fits(shape, extras_size, key_size, request.value_size)) {
    return Reject(request, Operation::kBadArguments);
  }

  request.head_end = at + kBinaryHeaderSize + extras_size + key_size;
  if (request.head_end > input.size()) return false;
  request.end = request.head_end + request.value_size;
  request.whole = request.end <= input.size();
  request.operation = shape.operation;
  request.mode = shape.mode;
  request.quiet = shape.quiet;
  request.returns_key = shape.returns_key;
  request.cas = LoadBigEndian<uint64_t>(header + 16);
  request.extras = {header + kBinaryHeaderSize, extras_size};
  request.name = {header + kBinaryHeaderSize + extras_size, key_size};
  request.key = NamesAnItem(shape.operation) ? request.name : std::string_view();
  if (request.whole) request.value = {input.data() + request.head_end, request.value_size};
  return true;
}

}  // namespace slabcached::protocol
