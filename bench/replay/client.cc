#include "bench/replay/client.h"

#include <algorithm>
#include <ctime>

#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace slabcached::bench::replay {
namespace {

// A longer TTL must be sent as a Unix time.
constexpr uint32_t kLongestRelativeTtl = 30 * 24 * 60 * 60;

int64_t Exptime(uint32_t ttl) {
  if (ttl <= kLongestRelativeTtl) return ttl;
  return std::min<int64_t>(std::time(nullptr) + ttl, INT32_MAX);
}

constexpr size_t kLargestCut = 1 << 20;

std::optional<uint64_t> LastNumber(std::string_view line) {
  const std::string_view word = line.substr(line.rfind(' ') + 1);
  uint64_t number = 0;
  if (!absl::SimpleAtoi({word.data(), word.size()}, &number)) return std::nullopt;
  return number;
}

}  // namespace

void Client::Serve(Batch batch, uint64_t& refused) {
  const bool reads = SendReads(batch);
  AwaitWrites();
  if (reads) ReceiveValues(batch);
  ForgiveRepeatedMisses(batch);
  refused_ = &refused;
  SendChanges(batch);
  if (std::ranges::any_of(batch,
                          [](const Request& each) { return each.looks() && !each.reads(); })) {
    ReceiveChanges(batch);
  }
}

void Client::AwaitWrites() {
  while (awaited_writes_ != 0) ReceiveChange();
}

bool Client::ReceiveChange() {
  --awaited_writes_;
  const std::string_view reply = connection_.ReadLine();
  if (reply.starts_with("SERVER_ERROR")) {
    ++*refused_;
    return false;
  }
  if (reply == "STORED" || reply == "NOT_FOUND") return false;
  if (reply != "NOT_STORED" && reply != "DELETED" && reply != "TOUCHED" && !LastNumber(reply) &&
      !reply.starts_with("CLIENT_ERROR cannot increment")) {
    Unexpected(reply);
  }
  return true;
}

void Client::ReceiveChanges(Batch batch) {
  for (Request& request : batch) {
    if (request.reads() && !request.stores()) continue;
    const bool found = ReceiveChange();
    if (request.looks() && !request.reads()) request.hit = found;
    if (request.operation == Operation::kIncrement) ReceiveChange();
  }
}

std::optional<uint64_t> Client::Memory() const {
  // A connection of its own, because a proxy hangs up on `stats`.
  Connection probe(connection_.address());
  probe.Send("stats slabs\r\n");
  for (auto line = probe.ReadLine(); line.starts_with("STAT "); line = probe.ReadLine()) {
    if (line.starts_with("STAT total_malloced ")) return LastNumber(line);
  }
  return std::nullopt;
}

bool Client::SendReads(Batch batch) {
  std::string keys;
  for (Request& request : batch) {
    request.hit = false;
    if (request.reads()) keys.append(" ").append(request.key());
  }
  if (!keys.empty()) connection_.Send(absl::StrCat("get", keys, "\r\n"));
  return !keys.empty();
}

void Client::ReceiveValues(Batch batch) {
  constexpr std::string_view kValue = "VALUE ";
  // Values come in the order asked, except through some proxies.
  size_t next = 0;
  for (auto line = connection_.ReadLine(); line != "END"; line = connection_.ReadLine()) {
    const std::optional<uint64_t> size = LastNumber(line);
    if (!line.starts_with(kValue) || !size) return Unexpected(line);
    const std::string_view key =
        line.substr(kValue.size(), line.find(' ', kValue.size()) - kValue.size());
    for (size_t tried = 0;; ++tried) {
      if (tried == batch.size()) return Unexpected(line);
      Request& request = batch[next++ % batch.size()];
      if (!request.reads() || request.hit || request.key() != key) continue;
      request.hit = true;
      break;
    }
    connection_.Skip(*size + 2);
  }
}

void Client::AppendValue(const Request& request, std::string& text) {
  static const auto* const noise = new Noise(kLargestCut);
  if (request.record != nullptr) text.append(request.record, request.value_size);
  for (size_t left = request.value_size; left != 0 && request.record == nullptr;) {
    const size_t size = std::min(left, kLargestCut);
    text.append(noise->Cut(random_, size));
    left -= size;
  }
}

void Client::SendChanges(Batch batch) {
  std::string text;
  for (const Request& request : batch) {
    if (request.reads() && !request.stores()) continue;
    const std::string key(request.key());
    const int64_t exptime = Exptime(request.ttl);
    if (request.operation == Operation::kDelete) {
      absl::StrAppend(&text, "delete ", key);
    } else if (request.operation == Operation::kTouch) {
      absl::StrAppend(&text, "touch ", key, " ", exptime);
    } else if (request.operation == Operation::kIncrement) {
      // The text protocol's increment makes no item.
      absl::StrAppend(&text, "add ", key, " 0 ", exptime, " 1\r\n0\r\nincr ", key, " 1");
      ++awaited_writes_;
    } else {
      absl::StrAppend(&text, request.stores() ? "set " : "add ", key, " 0 ", exptime, " ",
                      request.value_size, "\r\n");
      AppendValue(request, text);
    }
    text.append("\r\n");
    ++awaited_writes_;
  }
  connection_.Send(text);
}

void Client::Unexpected(std::string_view reply) {
  const std::string start(reply.substr(0, 100));
  connection_.Fail(absl::StrCat("it replied \"", absl::CEscape(start), "\""));
}

}  // namespace slabcached::bench::replay
