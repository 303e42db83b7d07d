#ifndef SLABCACHED_SERVER_PROTOCOL_COMMANDS_JOB_H_
#define SLABCACHED_SERVER_PROTOCOL_COMMANDS_JOB_H_

#include <cstdint>
#include <optional>
#include <string>

#include "server/net/interface/reply_buffer.h"
#include "server/net/interface/session.h"

namespace slabcached::protocol {

// A command that takes more than one turn. Its connection runs no other until it is over.
class Job {
 public:
  virtual ~Job() = default;
  // Does a bounded amount of work. Returns nothing when it is over, or else what it waits for.
  // With kRead, the connection's input is dropped.
  virtual std::optional<net::Progress> Run(net::ReplyBuffer& out) = 0;

  // How it goes on in another process, after an upgrade.
  enum class Sequel : uint8_t {
    kNone,
    kRerun,         // It has had no effect yet.
    kRerunQuietly,  // Its request has been answered, and it has no end.
  };
  virtual Sequel sequel() const { return Sequel::kNone; }

  std::string request;  // That began it. The session sets it.
};

// What a command leaves with its connection for later ones. It cannot pass to another process.
class Attachment {
 public:
  virtual ~Attachment() = default;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_COMMANDS_JOB_H_
