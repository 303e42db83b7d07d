#ifndef SLABCACHED_SERVER_PROTOCOL_REPORTS_STAT_LIST_H_
#define SLABCACHED_SERVER_PROTOCOL_REPORTS_STAT_LIST_H_

#include <functional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "server/net/interface/reply_buffer.h"
#include "server/protocol/wire/format.h"

namespace slabcached::protocol {

// Statistics by name, in the order that they are sent.
class StatList {
 public:
  // Names get this in front from now on.
  void set_prefix(std::string prefix) { prefix_ = std::move(prefix); }

  // Monitoring tools need a value on every line, so an empty one reads NULL.
  void Add(std::string_view name, std::string_view value) {
    stats_.emplace_back(Concat(prefix_, name), value.empty() ? "NULL" : value);
  }
  void Add(std::string_view name, Integer auto value) { Add(name, std::to_string(value)); }

  // Whether another list of the same report follows.
  bool continued() const { return continued_; }
  void set_continued(bool continued) { continued_ = continued; }

  auto begin() const { return stats_.begin(); }
  auto end() const { return stats_.end(); }

 private:
  std::string prefix_;
  bool continued_ = false;
  std::vector<std::pair<std::string, std::string>> stats_;
};

// Writes a list in one protocol's form, and the report's end unless the list is continued.
using StatsReply = std::function<void(const StatList&, net::ReplyBuffer&)>;

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_REPORTS_STAT_LIST_H_
