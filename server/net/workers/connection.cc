#include "server/net/workers/connection.h"

#include <algorithm>
#include <array>
#include <utility>

#include "base/check.h"

namespace slabcached::net {
namespace {

using State = Transport::State;

// Beside a longer copy, a system call of its own costs little.
constexpr size_t kLargestQueuedSend = size_t{16} << 10;
constexpr size_t kMostWrittenInATurn = size_t{128} << 10;
// A larger block is mapped, and grows without a copy.
constexpr size_t kLargestReserved = size_t{4} << 20;
// A run within these takes some tens of microseconds.
constexpr size_t kLightInput = size_t{5} << 10;
constexpr size_t kLightReplies = size_t{16} << 10;
// A client that is reading, only slowly, frees its socket sooner than this.
constexpr std::chrono::milliseconds kStuckBeforeReadAhead{50};
// For a client that will only be told that it is refused.
constexpr std::chrono::milliseconds kHandshakeToRefuse{1000};
constexpr uint8_t kSmallReadsThatEndBulk = 16;
constexpr size_t kShortRead = 2048;
constexpr uint8_t kShortReadsAfterAValue = 8;
// About what these cost, in bytes sent. Requests take more than the values that follow them.
constexpr uint64_t kWorkOfARun = 16'000;
constexpr uint64_t kWorkOfAByteRead = 16;

}  // namespace

Connection::Connection(uint64_t id, Accepted accepted, WorkerContext& context)
    : Task(accepted.socket.get()),
      context_(context),
      transport_(std::move(accepted.transport)),
      input_(context.buffers),
      lease_(context.server.budget, accepted.info.tenant),
      tls_(accepted.info.tls),
      last_active_(now()),
      id_(id),
      socket_(std::move(accepted.socket)),
      listener_tenant_(accepted.info.tenant),
      whereabouts_(std::move(accepted.whereabouts)) {
  if (accepted.session == nullptr) {
    session_ = context.server.sessions.Open(std::move(accepted.info));
    return;
  }
  session_ = std::move(accepted.session);
  session_->MoveTo(accepted.info.worker);
  phase_ = Phase::kServing;
  // TLS may have read ahead.
  readable_ = true;
  if (!input_.Append(accepted.input)) next_ = Next::kClose;
}

void Connection::Start() {
  if (!context_.loop.poller().Add(*this)) return Close();
  if (tls_ && phase_ == Phase::kHandshake) {
    const bool refused = session_->refused();
    if (refused && !session_->MayLinger()) return Close();
    deadline_ = now() + (refused ? kHandshakeToRefuse : options().handshake_timeout);
    SetTimer(deadline_);
  }
  CheckIdle();
  Turn();
}

void Connection::Wake() {
  woken_ = true;
  Settle();
}

void Connection::Stop() {
  if (phase_ == Phase::kHandshake) return Close();
  next_ = Next::kClose;
  Settle();
}

void Connection::Close() {
  if (phase_ == Phase::kClosed) return;
  const bool orderly = phase_ == Phase::kServing && out_ == nullptr;
  phase_ = Phase::kClosed;
  // The client may see the close and ask for statistics at once, so the books come first. A queued
  // send reads out_ until Remove, but pins nothing.
  parked_.reset();
  if (output_ != Output::kQueued) out_.reset();
  EndSession();
  lease_.Release();
  --context_.server.open_connections;
  // To a plain client that has closed, the close says it all.
  if (orderly && (tls_ || !input_ended_)) transport_->Finish();
  context_.loop.poller().Remove(*this);
  transport_.reset();
  socket_ = Descriptor();
  context_.closed.push_back(id_);
}

void Connection::OnReadable(bool hung_up) {
  readable_ = true;
  hung_up_ |= hung_up;
  asked_ = Poller::Input::kNone;
  if (IsLight()) return Turn();
  Settle();
}

void Connection::OnWritable() {
  output_ = Output::kIdle;
  context_.loop.Queue(*this);
}

void Connection::OnBytes(std::string_view bytes) {
  NoteRead(bytes.size());
  if (IsLight()) {
    Serve(bytes);
  } else {
    Keep(bytes);
  }
  Settle();
}

void Connection::OnSent(size_t bytes) {
  output_ = Output::kIdle;
  NoteWritten(bytes, false);
  // The socket is full or broken, and a write of our own finds out which.
  if (out_ != nullptr) WriteNow();
  Settle();
}

void Connection::Turn() {
  if (hold_ == Holding::kYes) return;
  if (phase_ == Phase::kHandshake) Handshake();
  if (phase_ == Phase::kServing || phase_ == Phase::kLingering) {
    Serve(readable_ && !HasAllUnread() && WantsInput() ? Read() : std::string_view());
    unread_.reset();
  }
  Settle();
}

void Connection::Handshake() {
  if (output_ == Output::kBlocked) return;
  switch (transport_->Handshake()) {
    case State::kNeedsRead:
      readable_ = false;
      return;
    case State::kNeedsWrite:
      output_ = Output::kBlocked;
      return context_.loop.poller().AwaitWritable(*this);
    case State::kEnded:
      return Drop(SessionFactory::Drop::kTlsHandshake);
    case State::kReady:
      break;
  }
  if (tls_) {
    context_.counters.tls_new_sessions.Add();
    session_->OnSecured();
    // The handshake may have read a request too.
    readable_ = true;
  }
  phase_ = Phase::kServing;
  deadline_ = kNever;
}

// Returns what it read, unless that went straight to the end of input_.
std::string_view Connection::Read() {
  // Growing by steps would copy it, and leave holes in the heap.
  if (lease_.has_overdraft() && AwaitsLargeValue() && wanted_ <= kLargestReserved) {
    input_.Reserve(wanted_ + kBulkRead);
  }
  unread_.reset();
  const bool in_place = input_.room().size() >= kBulkRead;
  const std::span<char> into = in_place ? input_.room() : context_.scratch;
  const bool head_only = short_reads_ != 0 && wanted_ == 0;
  short_reads_ -= head_only ? 1 : 0;
  const auto [bytes, state] =
      transport_->Read(into.first(std::min(into.size(), head_only ? kShortRead : ReadLimit())));
  input_ended_ = state == State::kEnded;
  if (input_ended_ && transport_->violated()) {
    context_.server.sessions.OnDrop(listener_tenant_, SessionFactory::Drop::kTlsProtocol);
  }
  readable_ = state == State::kReady || (state == State::kNeedsRead && hung_up_ && bytes != 0);
  if (bytes != 0) NoteRead(bytes);
  if (!in_place) return {into.data(), bytes};
  input_.Extend(bytes);
  return {};
}

void Connection::NoteRead(size_t bytes) {
  context_.counters.bytes_read.Add(bytes);
  moved_since_check_ += bytes;
  last_active_ = now();
  unseen_input_ = true;
  bulk_ = bytes >= kBulkRead ? kSmallReadsThatEndBulk : std::max(bulk_ - 1, 0);
}

bool Connection::MayOfferUnread() const {
  return !tls_ && readable_ && !context_.loop.poller().IsReceiving(*this);
}

bool Connection::HasAllUnread() {
  if (!session_reads_ || next_ != Next::kRead || out_ != nullptr || !MayOfferUnread() ||
      input_.size() + size() < wanted_) {
    return false;
  }
  woken_ = true;
  return true;
}

size_t Connection::size() {
  if (!unread_) unread_ = QueuedInput(fd());
  return *unread_;
}

bool Connection::ReadInto(std::span<const std::span<char>> pieces) {
  size_t bytes = 0;
  for (const std::span<char> piece : pieces) bytes += piece.size();
  NoteRead(bytes);
  work_ += bytes;
  short_reads_ = kShortReadsAfterAValue;
  // What has arrived since the count has made an event of its own.
  readable_ = hung_up_ || size() != bytes;
  unread_.reset();
  return ReadQueuedInput(fd(), pieces);
}

// `fresh` follows what is in input_.
void Connection::Serve(std::string_view fresh) {
  if (!input_.empty() || out_ != nullptr || !SessionIsDue()) Keep(std::exchange(fresh, {}));
  if (phase_ != Phase::kServing) return;
  if (out_ == nullptr && SessionIsDue()) RunSession(fresh);
  if (out_ != nullptr && output_ == Output::kIdle) Write();
}

void Connection::Keep(std::string_view bytes) {
  if (bytes.empty() || next_ == Next::kClose) return;
  if (!input_.Append(bytes)) Drop(SessionFactory::Drop::kBufferBudget);
}

// The input is `fresh`, or else input_.
void Connection::RunSession(std::string_view fresh) {
  out_ = context_.buffers.TakeReplies();
  out_->set_limit(lease_.HasSpare()  ? ReplyBuffer::kDefaultLimit
                  : lease_.HasRoom() ? ReplyBuffer::kTightLimit
                                     : ReplyBuffer::kLimitWithoutRoom);
  const std::string_view input = fresh.empty() ? input_.view() : fresh;
  woken_ = unseen_input_ = false;
  const Progress progress =
      MayOfferUnread() ? session_->RunWith(input, *this, *out_) : session_->Run(input, *out_);
  unread_.reset();
  session_reads_ = progress.reads_itself && !tls_;
  if (session_reads_) short_reads_ = kShortReadsAfterAValue;
  SLAB_CHECK(progress.consumed <= input.size());

  work_ += kWorkOfARun + kWorkOfAByteRead * std::min(progress.consumed, kBulkRead) +
           progress.consumed + out_->size();
  heavy_ = progress.heavy || progress.consumed > kLightInput || out_->size() > kLightReplies;
  next_ = progress.next;
  wanted_ = progress.wanted;
  held_by_session_ = progress.held;
  deadline_ = kNever;
  if (next_ == Next::kWait && progress.delay.count() > 0) {
    deadline_ = std::chrono::steady_clock::now() + progress.delay;
    SetTimer(deadline_);
  }
  if (progress.consumed != 0) lease_.RepayOverdraft();
  starved_ = 0;
  if (!MayKeepReplies()) return Drop(SessionFactory::Drop::kBufferBudget);
  if (out_->empty()) context_.buffers.Give(std::move(out_));
  if (fresh.empty()) {
    input_.Consume(progress.consumed);
  } else {
    Keep(fresh.substr(progress.consumed));
  }
}

void Connection::Write() {
  if (!Unpark()) return;
  last_active_ = now();
  if (!tls_ && out_->pinned_bytes() == 0 && out_->size() <= kLargestQueuedSend &&
      context_.loop.poller().QueueSend(*this, out_->flat())) {
    output_ = Output::kQueued;
    return;
  }
  WriteNow();
}

void Connection::WriteNow() {
  std::array<std::string_view, Transport::kMaxPieces> pieces;
  const auto [bytes, state] = transport_->Write(out_->Peek(pieces, kMostWrittenInATurn));
  if (state == State::kEnded) return Close();
  NoteWritten(bytes, state == State::kNeedsWrite);
}

void Connection::NoteWritten(size_t bytes, bool blocked) {
  context_.counters.bytes_written.Add(bytes);
  moved_since_check_ += bytes;
  out_->Consume(bytes);
  if (out_->empty()) {
    return context_.buffers.Give(std::move(out_));
  }
  if (out_->pinned_bytes() != 0) {
    parked_ = std::make_unique<ParkedReplies>(context_.server.parking, *out_, lease_);
  }
  if (blocked) {
    read_ahead_from_ = now() + kStuckBeforeReadAhead;
    in_kernel_ = QueuedOutput(fd());
    output_ = Output::kBlocked;
    context_.loop.poller().AwaitWritable(*this);
  }
}

bool Connection::Unpark() {
  if (parked_ == nullptr) return true;
  const bool whole = std::exchange(parked_, nullptr)->Withdraw();
  if (!whole) Drop(SessionFactory::Drop::kBufferBudget);
  return whole;
}

bool Connection::SessionIsDue() const {
  if (next_ == Next::kClose) return false;
  if (next_ == Next::kYield || woken_) return true;
  return next_ == Next::kRead && unseen_input_ && (input_.empty() || input_.size() >= wanted_);
}

void Connection::Settle() {
  if (hold_ != Holding::kNo && SettleHold()) [[unlikely]] {
    return;
  }
  const bool due = phase_ == Phase::kServing && SessionIsDue();
  const bool over =
      next_ == Next::kClose || (input_ended_ && !due && (next_ == Next::kRead || WaitsTooLong()));
  if (over && out_ == nullptr) Finish();
  if (phase_ == Phase::kClosed) return;
  Account();
  if (phase_ == Phase::kClosed) return;

  const bool wants_input = WantsInput();
  const bool can_go_on = out_ != nullptr ? output_ == Output::kIdle : due;
  if (can_go_on || (readable_ && wants_input)) context_.loop.Queue(*this);
  if (output_ == Output::kQueued && (due || over)) context_.loop.Hurry();

  // A poller that delivers bytes takes all that the socket has, so it is not for when they matter.
  const bool own_reads = tls_ || bulk_ != 0 || AwaitsLargeValue() ||
                         input_.size() >= kInputAllowance || !lease_.HasRoom();
  Poller::Input ask = own_reads ? Poller::Input::kReadiness : Poller::Input::kBytes;
  if (readable_ || !wants_input) ask = Poller::Input::kNone;
  if (ask != std::exchange(asked_, ask)) context_.loop.poller().SetInput(*this, ask);
}

// The replies are all with the kernel. It lingers until they are delivered, discarding input.
void Connection::Finish() {
  if (phase_ == Phase::kLingering && input_ended_) return Close();
  if (phase_ != Phase::kServing) return;
  EndSession();
  input_.Clear();
  if (input_ended_ || !HasUndeliveredOutput(fd())) return Close();
  transport_->Finish();
  phase_ = Phase::kLingering;
  deadline_ = now() + options().stop_timeout;
  SetTimer(now() + std::chrono::milliseconds(1));
}

void Connection::EndSession() {
  if (session_ != nullptr && next_ == Next::kWait) session_->OnAbandoned(input_.view());
  session_.reset();
  held_by_session_ = 0;
}

}  // namespace slabcached::net
