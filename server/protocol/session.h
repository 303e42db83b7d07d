// One connection: finds its protocol, parses requests ahead in batches so that their items can be
// prefetched, runs them, and decides when its turn is over.

#ifndef SLABCACHED_SERVER_PROTOCOL_SESSION_H_
#define SLABCACHED_SERVER_PROTOCOL_SESSION_H_

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "server/net/interface/reply_buffer.h"
#include "server/net/interface/session.h"
#include "server/protocol/access/pacer.h"
#include "server/protocol/codecs/binary_codec.h"
#include "server/protocol/codecs/command_log.h"
#include "server/protocol/codecs/text_codec.h"
#include "server/protocol/commands/client.h"
#include "server/protocol/commands/errands.h"

namespace slabcached::protocol {

// Room to parse in. One serves all sessions of a worker, which keeps an idle session small.
struct alignas(64) Workspace {
  static constexpr size_t kBatchSize = 32;

  std::array<TextRequest, kBatchSize> text_requests;
  std::array<BinaryRequest, kBatchSize> binary_requests;
  std::array<Target, kBatchSize> targets;  // By request.
  std::array<const cache::Cache*, kBatchSize> prefetch_caches{};
  std::array<cache::Key, kBatchSize> prefetch_keys;
  uint32_t turns = 0;
};

class Session final : public net::Session {
 public:
  // There is a workspace for each worker.
  Session(Context& context, Workspace* workspaces, net::ConnectionInfo info);

  net::Progress Run(std::string_view input, net::ReplyBuffer& out) override;
  net::Progress RunWith(std::string_view input, net::Unread& unread,
                        net::ReplyBuffer& out) override;
  std::string_view tenant() const override;
  bool refused() const override { return client_.pass().standing() != Standing::kWelcome; }
  bool MayLinger() override;
  void MoveTo(uint32_t worker) override;
  void OnSecured() override;
  void OnAbandoned(std::string_view input) override;
  // session_handover.cc
  bool at_rest() const override;
  bool portable() const override;
  void Export(net::ReplyBuffer& out, net::ConnectionState& state) override;
  void Import(std::string_view state) override;

 private:
  struct Turn;

  net::Progress RunTurn(std::string_view input, net::Unread* unread, net::ReplyBuffer& out);
  // Each of these returns whether the turn goes on; if not, it has said why in the Turn.
  bool Advance(Turn& turn);
  bool SkipValue(Turn& turn);
  bool RunJob(Turn& turn);
  template <typename Codec>
  bool RunBatch(Codec& codec, std::span<typename Codec::Request> requests, Turn& turn);
  template <typename Codec>
  Step RunPartial(Codec& codec, const typename Codec::Request& request, const Target& target,
                  Turn& turn);
  // For a large value that is not all in the input. Nothing unless it can be read into its item.
  template <typename Codec>
  std::optional<Step> RunDirect(Codec& codec, typename Codec::Request request, const Target& target,
                                Turn& turn);
  // For a guest, or a tenant with a rate.
  template <typename Codec>
  bool Admit(const Codec& codec, const typename Codec::Request& request, size_t index, size_t count,
             Turn& turn);
  bool Pace(size_t index, size_t count, Turn& turn);
  // For a tenant with a lower tier.
  template <typename Codec>
  bool AwaitItem(const Codec& codec, const typename Codec::Request& request, const Target& target,
                 Turn& turn);
  template <typename Codec>
  void SendAhead(const Codec& codec, const Turn& turn);
  // Counts a sample of the turn's latency, and remembers since when its input has waited.
  void NoteLatency(const Turn& turn, std::optional<std::chrono::nanoseconds> sampled_from);

  template <typename Parser, typename Request>
  size_t ParseAhead(Parser parser, std::span<Request> requests, const Turn& turn);
  void Prefetch(size_t count) const;

  Workspace* workspace_;
  Protocols protocol_;  // kAuto until the first byte.
  CommandLog command_log_;
  TextCodec text_;
  size_t to_skip_ = 0;  // What is still to come of a refused value.
  Client client_;
  Pacer pacer_;
  std::unique_ptr<Errands> errands_;  // Only while it has any.
  // So many bytes of the input have waited for a rate since then.
  size_t throttled_bytes_ = 0;
  std::chrono::nanoseconds throttled_since_{};
  Seats::Seat seat_;        // While it lingers.
  std::string held_reply_;  // Sent once that value has passed.
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_SESSION_H_
