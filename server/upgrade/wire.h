// Turns messages into bytes and back. A number is a varint. Text and structs come after their size,
// and lists and maps after their length. A descriptor is its place among the packet's, from 1.

#ifndef SLABCACHED_SERVER_UPGRADE_WIRE_H_
#define SLABCACHED_SERVER_UPGRADE_WIRE_H_

#include <concepts>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "server/upgrade/messages.h"
#include "snapshot/format/encoding.h"

namespace slabcached::upgrade {

struct Packet {
  uint32_t type = 0;
  std::string bytes{};
  std::vector<int> fds{};
};

class Encoder {
 public:
  Encoder(std::string& bytes, std::vector<int>& fds) : bytes_(bytes), fds_(fds) {}

  void operator()(auto&&... fields) { (Put(fields), ...); }

 private:
  void Put(const std::string& text) { snapshot::AppendText(bytes_, text); }
  void Put(std::string& text) { snapshot::AppendText(bytes_, text); }
  void Put(Fd& field) {
    if (field.fd >= 0) fds_.push_back(field.fd);
    snapshot::AppendVarint(bytes_, field.fd >= 0 ? fds_.size() : 0);
  }
  template <typename Entry>
  void Put(std::vector<Entry>& list) {
    snapshot::AppendVarint(bytes_, list.size());
    for (Entry& entry : list) Put(entry);
  }
  template <typename Value>
  void Put(std::map<std::string, Value, std::less<>>& map) {
    snapshot::AppendVarint(bytes_, map.size());
    for (auto& [key, value] : map) (*this)(key, value);
  }
  template <typename Value>
  void Put(Value& value) {
    if constexpr (std::integral<Value>) {
      snapshot::AppendVarint(bytes_, static_cast<uint64_t>(value));
    } else {
      std::string bytes;
      Encoder inner(bytes, fds_);
      Fields(inner, value);
      Put(bytes);
    }
  }

  std::string& bytes_;
  std::vector<int>& fds_;
};

class Decoder {
 public:
  Decoder(std::string_view bytes, const std::vector<int>& fds) : reader_(bytes), fds_(fds) {}

  bool ok() const { return ok_ && reader_.ok(); }
  void operator()(auto&&... fields) { ((reader_.rest().empty() ? void() : Get(fields)), ...); }

 private:
  void Get(std::string& text) { text = reader_.Text(); }
  void Get(Fd& field) {
    const uint64_t place = reader_.Varint(fds_.size());
    field.fd = place == 0 ? -1 : fds_[place - 1];
  }
  template <typename Entry>
  void Get(std::vector<Entry>& list) {
    list.resize(reader_.Count(1));
    for (Entry& entry : list) Get(entry);
  }
  template <typename Value>
  void Get(std::map<std::string, Value, std::less<>>& map) {
    for (size_t left = reader_.Count(1); left > 0; --left) Get(map[std::string(reader_.Text())]);
  }
  template <typename Value>
  void Get(Value& value) {
    if constexpr (std::integral<Value>) {
      value = static_cast<Value>(reader_.Varint());
    } else {
      Decoder inner(reader_.Text(), fds_);
      Fields(inner, value);
      ok_ &= inner.ok();
    }
  }

  snapshot::ByteReader reader_;
  const std::vector<int>& fds_;
  bool ok_ = true;
};

template <typename Message>
Packet Encode(Message message) {
  Packet packet{.type = Message::kType};
  Encoder encoder(packet.bytes, packet.fds);
  Fields(encoder, message);
  return packet;
}

// False if it is another message, or malformed.
template <typename Message>
bool Decode(const Packet& packet, Message& message) {
  if (packet.type != Message::kType) return false;
  Decoder decoder(packet.bytes, packet.fds);
  Fields(decoder, message);
  return decoder.ok();
}

}  // namespace slabcached::upgrade

#endif  // SLABCACHED_SERVER_UPGRADE_WIRE_H_
