// The connections to one source, and the loop that runs them. For one thread.

#ifndef SLABCACHED_SERVER_PEER_SINK_LINK_H_
#define SLABCACHED_SERVER_PEER_SINK_LINK_H_

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "server/net/sockets/descriptor.h"
#include "server/net/sockets/transport.h"
#include "server/peer/sink/dialect.h"

namespace slabcached::peer {

// A connected socket that does not block.
struct Line {
  net::Descriptor socket;
  std::unique_ptr<net::Transport> transport;
};

// Each moves what it can without waiting. False once the connection has ended.
bool Receive(Line& line, std::string& in, bool& more);
bool Send(Line& line, std::string& out);

class Link {
 public:
  Link(std::shared_ptr<const Channel::Terms> terms, Channels channels)
      : terms_(std::move(terms)), channels_(std::move(channels)) {}
  // Ends the channels that have not ended, and lets each finish its work.
  ~Link();

  const Channels& channels() const { return channels_; }
  Time now() const { return terms_->registry.clock().Monotonic(); }
  // Whether any channel has yet to end.
  bool wanted() const;
  void ForEach(absl::FunctionRef<void(Channel&)> visit) const;

  // Returns OK once every channel has ended. Otherwise the dialect's error, the one that `check`
  // gives for how long the source has kept it waiting, or kAborted if a connection has closed.
  absl::Status Run(Dialect& dialect, std::vector<Line>& lines,
                   absl::FunctionRef<absl::Status(Time silence)> check);
  // While there is no source to ask: every fetch is a miss.
  void Rest(Time duration);
  // For whoever has been connecting `since` then: fetches wait for it no longer than they may.
  void RestIfLate(Time since);
  // Lets the channels do a little work. Returns whether one has more to do at once.
  bool Tend();

 private:
  const std::shared_ptr<const Channel::Terms> terms_;
  Channels channels_;
  size_t left_ = channels_.size();
  bool busy_ = false;
  Time next_tending_{0};
};

}  // namespace slabcached::peer

#endif  // SLABCACHED_SERVER_PEER_SINK_LINK_H_
