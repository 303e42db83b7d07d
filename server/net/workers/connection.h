// One client's socket and session: the state machine that both back ends drive.
//
// A turn is at most one read, one run of the session and one write. The session does not run again
// until its replies have left, which is what bounds them. Every entry point ends in Settle, which
// works out from the state what to wait for next. For its worker's thread.

#ifndef SLABCACHED_SERVER_NET_WORKERS_CONNECTION_H_
#define SLABCACHED_SERVER_NET_WORKERS_CONNECTION_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/counter.h"
#include "server/net/buffers/buffer_budget.h"
#include "server/net/buffers/buffer_pool.h"
#include "server/net/buffers/input_buffer.h"
#include "server/net/buffers/parking.h"
#include "server/net/events/event_loop.h"
#include "server/net/interface/handover.h"
#include "server/net/interface/options.h"
#include "server/net/interface/reply_buffer.h"
#include "server/net/interface/session.h"
#include "server/net/sockets/descriptor.h"
#include "server/net/sockets/transport.h"

namespace slabcached::net {

// What all the workers of a server share.
struct ServerContext {
  const Options& options;
  SessionFactory& sessions;
  BufferBudget& budget;
  Parking& parking;
  std::atomic<uint64_t>& open_connections;
};

// Written by one worker, and on a cache line of their own.
struct alignas(64) WorkerCounters {
  base::Counter bytes_read;
  base::Counter bytes_written;
  base::Counter idle_kicks;
  base::Counter tls_handshake_errors;
  base::Counter tls_new_sessions;
};

// What the connections of one worker share.
struct WorkerContext {
  const ServerContext server;
  WorkerCounters& counters;
  EventLoop loop;
  // Reads land here, and are copied only if the session leaves some.
  const std::span<char> scratch;
  // Wakes the connection with this id. Safe from any thread.
  const std::function<void(uint64_t)> wake;
  BufferPool buffers{};
  // The ids of connections that have closed, for the worker to destroy between rounds.
  std::vector<uint64_t> closed{};
};

class Whereabouts;

// A client that has been accepted, and counted in `open_connections`.
struct Accepted {
  Descriptor socket;
  std::unique_ptr<Transport> transport;
  ConnectionInfo info;
  // These are for one that comes from another worker.
  std::shared_ptr<Whereabouts> whereabouts{};
  std::unique_ptr<Session> session{};
  std::string input{};
};

class Connection final : public Task, private Unread {
 public:
  Connection(uint64_t id, Accepted accepted, WorkerContext& context);

  void Start();
  // Runs the session soon.
  void Wake();
  // Takes no more requests, and closes once the replies already made are delivered.
  void Stop();
  // Closes now.
  void Close();

  // For an upgrade, in this order. Import comes before Start. Hold makes it stand still: `now`, or
  // once it can pass to another process or close between requests.
  void Import(const ConnectionState& state);
  void Hold(bool now);
  bool held() const { return hold_ == Holding::kYes || phase_ == Phase::kClosed; }
  // It is held, and the kernel moves none of its bytes.
  bool IsStill() const;
  // Lets go of its pins. Nothing if it has to stay in this process.
  std::optional<ConnectionState> Export();
  // One of these two ends the hold. Release runs no more requests, and closes one that stays.
  void Resume();
  void Release();

  // For moving it to another worker. How much it has done since the last call.
  uint64_t TakeWork() { return std::exchange(work_, 0); }
  // Call it after each round, until it gives the connection, which is then closed here, or Stay.
  std::optional<Accepted> TryToLeave();
  void Stay();

  void OnReadable(bool hung_up) override;
  void OnWritable() override;
  void OnBytes(std::string_view bytes) override;
  void OnSent(size_t bytes) override;
  void Turn() override;
  void OnTimer() override;

 private:
  using Next = Progress::Next;
  enum class Phase : uint8_t { kHandshake, kServing, kLingering, kClosed };
  enum class Output : uint8_t { kIdle, kQueued, kBlocked };
  enum class Holding : uint8_t { kNo, kWhenFit, kYes };

  // Input that it may keep whatever the budget says, so that small requests always get in.
  static constexpr size_t kInputAllowance = size_t{8} << 10;
  // A longer request counts as intake.
  static constexpr size_t kLargeValue = size_t{128} << 10;

  // connection.cc: moving bytes.
  // Whether to answer its input at once, ahead of the queue.
  bool IsLight() const { return bulk_ == 0 && !heavy_ && !queued() && hold_ != Holding::kYes; }
  void Handshake();
  std::string_view Read();
  void NoteRead(size_t bytes);
  bool MayOfferUnread() const;
  // Whether the session can now read the rest of its request itself.
  bool HasAllUnread();
  size_t size() override;
  bool ReadInto(std::span<const std::span<char>> pieces) override;
  void Serve(std::string_view fresh);
  void Keep(std::string_view bytes);
  void RunSession(std::string_view fresh);
  void Write();
  void WriteNow();
  void NoteWritten(size_t bytes, bool blocked);
  // False if the replies were lost meanwhile, and the connection has closed.
  bool Unpark();
  bool SessionIsDue() const;
  void Settle();
  void Finish();
  void EndSession();

  // connection_handover.cc. Returns whether it stands still.
  bool SettleHold();
  bool CanPass() const;

  // connection_limits.cc: memory and time.
  bool WantsInput();
  bool MayReadAhead();
  bool AwaitsLargeValue() const { return wanted_ > kLargeValue; }
  bool MayGrow();
  size_t ReadLimit() const;
  bool MayKeepReplies() const;
  void Account();
  void NoteDrained();
  bool WaitsForATime() const { return next_ == Next::kWait && deadline_ != kNever; }
  bool WaitsTooLong();
  bool IsAbandoned() const;
  bool IsStalled() const;
  void CheckStall();
  void CheckIdle();
  void Drop(SessionFactory::Drop why);
  void SetTimer(Time when) { context_.loop.SetTimer(*this, when); }
  Time now() const { return context_.loop.now(); }
  const Options& options() const { return context_.server.options; }

  WorkerContext& context_;
  // Declared before out_, whose handles must go first.
  std::unique_ptr<Session> session_;
  std::unique_ptr<ReplyBuffer> out_;       // Null when there is nothing to send.
  std::unique_ptr<ParkedReplies> parked_;  // While it is set, *out_ is not ours to touch.
  std::unique_ptr<Transport> transport_;
  InputBuffer input_;
  BufferLease lease_;

  Phase phase_ = Phase::kHandshake;
  Output output_ = Output::kIdle;
  Next next_ = Next::kYield;
  Holding hold_ = Holding::kNo;
  Poller::Input asked_ = Poller::Input::kNone;
  const bool tls_;
  bool readable_ = false;
  bool hung_up_ = false;
  bool input_ended_ = false;
  bool unseen_input_ = false;
  bool woken_ = false;
  bool heavy_ = false;  // The last run did a lot, so the next probably will.
  // Small reads to go before this stops counting as a bulk transfer, as a stranger does.
  uint8_t bulk_ = 1;
  // Reads to go that take only the head of a request, since the session has read a value itself.
  uint8_t short_reads_ = 0;
  bool session_reads_ = false;
  std::optional<size_t> unread_;  // As found in this turn.
  uint8_t stalls_ = 0;
  // Failed tries, in a row, to get room for more input.
  uint8_t starved_ = 0;

  uint64_t work_ = 0;
  size_t wanted_ = 0;
  size_t held_by_session_ = 0;
  size_t moved_since_check_ = 0;
  size_t in_kernel_ = 0;  // While blocked: the socket's queue when last seen.
  uint64_t closed_before_check_ = 0;
  Time last_active_;
  // Ends the handshake, the session's delay, or the lingering.
  Time deadline_ = kNever;
  Time stall_check_ = kNever;
  Time read_ahead_from_;

  const uint64_t id_;
  Descriptor socket_;
  const std::string listener_tenant_;
  std::shared_ptr<Whereabouts> whereabouts_;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_WORKERS_CONNECTION_H_
