// The part of Connection that decides how much memory and time a client may take.

#include <algorithm>

#include "server/net/workers/connection.h"

namespace slabcached::net {
namespace {

using std::chrono::milliseconds;

constexpr size_t kMostReadInATurn = size_t{256} << 10;
// It may be the start of one more large value.
constexpr size_t kReadBesideFullIntake = size_t{16} << 10;
// A client may be unable to read until it has finished writing, so input is taken even while
// replies are stuck: this much of it, if the budget has it to spare.
constexpr size_t kMostReadAhead = size_t{16} << 20;
// Less than this in one stall_timeout is a stall.
constexpr size_t kLeastProgress = size_t{64} << 10;
// Closing a connection that holds no more than this would not help.
constexpr size_t kHarmlessHolding = size_t{4} << 10;
constexpr size_t kLargestUsualReplies = size_t{256} << 10;
// Stalls in a row that end a connection which holds what others need, though the budget has room.
// That time is also the longest that a closed client's requests wait.
constexpr uint8_t kMostStalls = 5;
constexpr uint8_t kLongestBackoff = 6;
constexpr milliseconds kLingerCheck{10};

}  // namespace

bool Connection::WantsInput() {
  if (input_ended_) return false;
  if (phase_ == Phase::kHandshake) return output_ == Output::kIdle;
  if (next_ == Next::kClose) return true;
  const bool small = input_.size() < kInputAllowance;
  if (output_ == Output::kBlocked) return small || MayReadAhead();
  if (next_ == Next::kWait || SessionIsDue()) return small && bulk_ == 0;
  return small || !readable_ || MayGrow();
}

bool Connection::MayReadAhead() {
  if (now() < read_ahead_from_) {
    SetTimer(read_ahead_from_);
    return false;
  }
  return input_.size() < kMostReadAhead && lease_.HasSpare(input_.footprint());
}

// A connection that finds no room is woken when the overdraft comes to it. Nothing announces room,
// so it also tries again, less and less often.
bool Connection::MayGrow() {
  const bool room =
      lease_.HasRoom() && (!AwaitsLargeValue() || lease_.HasIntakeRoom(now(), wanted_));
  if (input_.room().size() >= kBulkRead || room || lease_.TryOverdraft()) {
    starved_ = 0;
    return true;
  }
  if (starved_ == 0) {
    starved_ = 1;
    lease_.CountWait();
    lease_.AwaitOverdraft([&wake = context_.wake, id = id_] { wake(id); });
  }
  SetTimer(now() + milliseconds(1 << starved_));
  return false;
}

size_t Connection::ReadLimit() const {
  if (input_.size() >= kInputAllowance) return kMostReadInATurn;
  if (!lease_.HasRoom()) return kInputAllowance;
  return lease_.HasIntakeRoom(now()) ? kMostReadInATurn : kReadBesideFullIntake;
}

// Large values are normally pinned. Where they had to be copied, the copies could pile up faster
// than stalls are noticed, so twice the tenant's room is the end of them.
bool Connection::MayKeepReplies() const {
  return out_->flat().size() <= kLargestUsualReplies || !lease_.IsFarOver();
}

// Charges what is held to the budget, and keeps an eye on a connection that holds anything.
void Connection::Account() {
  if (next_ == Next::kClose) input_.Clear();
  size_t held = input_.footprint() + held_by_session_;
  if (out_ != nullptr && output_ != Output::kQueued) {
    held += parked_ != nullptr ? parked_->footprint() : out_->footprint();
  }
  // Also while it holds nothing: the size of its next read depends on its tenant's room.
  const std::string_view tenant = session_ != nullptr ? session_->tenant() : "";
  lease_.MoveTo(tenant.empty() ? listener_tenant_ : tenant);
  lease_.Resize(held);
  lease_.SetIntake(AwaitsLargeValue() ? input_.footprint() : 0);
  if (held == 0 && !input_ended_) {
    stall_check_ = kNever;
    stalls_ = 0;
  } else if (stall_check_ == kNever) {
    moved_since_check_ = 0;
    closed_before_check_ = lease_.tenant_closed();
    stall_check_ = now() + options().stall_timeout;
    SetTimer(stall_check_);
  }
}

void Connection::OnTimer() {
  if (held()) return;
  if (phase_ == Phase::kLingering) {
    if (now() >= deadline_ || !HasUndeliveredOutput(fd())) return Close();
    return SetTimer(now() + kLingerCheck);
  }
  if (now() >= deadline_) {
    if (phase_ == Phase::kHandshake) return Drop(SessionFactory::Drop::kTlsHandshake);
    deadline_ = kNever;
    woken_ = true;
  }
  if (output_ == Output::kBlocked) NoteDrained();
  if (now() >= stall_check_) CheckStall();
  if (phase_ == Phase::kClosed) return;
  CheckIdle();
  if (starved_ != 0) starved_ = std::min<uint8_t>(starved_ + 1, kLongestBackoff);
  SetTimer(std::min(deadline_, stall_check_));
  Settle();
}

// A full socket becomes writable only once a third of it is free, which can be over a megabyte. So
// our own writes do not show that a client is reading steadily, but the kernel's queue does.
void Connection::NoteDrained() {
  const size_t left = QueuedOutput(fd());
  if (left >= in_kernel_) return;
  moved_since_check_ += in_kernel_ - left;
  in_kernel_ = left;
  last_active_ = now();
}

// For a client that has closed. Ones that time out and reconnect, faster than their tenant's rate,
// would otherwise pile up until no tenant could connect.
bool Connection::WaitsTooLong() {
  if (session_ == nullptr || !WaitsForATime()) return false;
  return deadline_ - now() > kMostStalls * options().stall_timeout || !session_->MayLinger();
}

// Its client is gone or done, and nothing but a wake would ever run the session again.
bool Connection::IsAbandoned() const {
  return input_ended_ && next_ == Next::kWait && deadline_ == kNever;
}

bool Connection::IsStalled() const {
  if (moved_since_check_ >= kLeastProgress) return false;
  if (output_ == Output::kBlocked || IsAbandoned()) return true;
  // Waiting for room is no fault. But where the tenant's connections turn out to be stalled one
  // after another, trying each of the others in turn would hold up its large values for minutes.
  if (starved_ != 0) {
    return lease_.bytes() > kLeastProgress && lease_.OverdraftsKeepFailing() &&
           lease_.tenant_closed() != closed_before_check_;
  }
  return next_ == Next::kRead && !readable_ && !SessionIsDue();
}

void Connection::CheckStall() {
  // The end of its input may lie behind requests that are not being read.
  if (out_ == nullptr && WaitsForATime() && PeerHasClosed(fd()) && WaitsTooLong()) return Close();
  if (parked_ != nullptr && !parked_->still_pinned()) {
    if (!Unpark()) return;
    Account();
  }
  stall_check_ = kNever;
  if (!IsStalled()) {
    stalls_ = 0;
    return;
  }
  stalls_ = std::min<uint8_t>(stalls_ + 1, kMostStalls);

  // Writers can take pins back, but the rebalancer and a lowered limit wait for them.
  const size_t pinned = parked_ != nullptr ? parked_->pinned_bytes() : 0;
  if (pinned != 0 && lease_.HasSpare(pinned)) {
    if (Unpark()) out_->Unpin();
    return;
  }
  if ((pinned != 0 && stalls_ == kMostStalls) ||
      (lease_.bytes() > kHarmlessHolding && !lease_.HasRoom())) {
    return Drop(SessionFactory::Drop::kBufferBudget);
  }
  if (IsAbandoned() && stalls_ == kMostStalls) Close();
}

void Connection::CheckIdle() {
  const milliseconds timeout = options().idle_timeout;
  if (timeout.count() == 0) return;
  if (next_ == Next::kWait || starved_ != 0 || queued()) last_active_ = now();
  if (now() - last_active_ >= timeout) return Drop(SessionFactory::Drop::kIdle);
  SetTimer(last_active_ + timeout);
}

void Connection::Drop(SessionFactory::Drop why) {
  using enum SessionFactory::Drop;
  if (why == kIdle) context_.counters.idle_kicks.Add();
  if (why == kTlsHandshake) context_.counters.tls_handshake_errors.Add();
  if (why == kBufferBudget) lease_.CountClosed();
  context_.server.sessions.OnDrop(listener_tenant_, why);
  Close();
}

}  // namespace slabcached::net
