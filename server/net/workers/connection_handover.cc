// The part of Connection that passes it to another process.

#include <optional>
#include <utility>

#include "server/net/workers/connection.h"

namespace slabcached::net {

void Connection::Import(const ConnectionState& state) {
  session_->Import(state.session);
  if (!input_.Append(state.input)) next_ = Next::kClose;
  if (state.output.empty()) return;
  out_ = context_.buffers.TakeReplies();
  out_->Append(state.output);
}

void Connection::Hold(bool now) {
  if (held()) return;
  hold_ = now ? Holding::kYes : Holding::kWhenFit;
  SettleHold();
}

bool Connection::CanPass() const {
  return !tls_ && phase_ == Phase::kServing && next_ != Next::kClose && session_->portable();
}

bool Connection::SettleHold() {
  if (phase_ == Phase::kClosed) return true;
  if (hold_ == Holding::kWhenFit) {
    const bool fit = phase_ == Phase::kLingering || next_ == Next::kClose || CanPass() ||
                     (phase_ == Phase::kServing && input_.empty() && session_->at_rest());
    if (!fit) return false;
    hold_ = Holding::kYes;
  }
  if (std::exchange(asked_, Poller::Input::kNone) != Poller::Input::kNone) {
    context_.loop.poller().SetInput(*this, Poller::Input::kNone);
  }
  return true;
}

bool Connection::IsStill() const {
  return phase_ == Phase::kClosed ||
         (held() && output_ != Output::kQueued && !context_.loop.poller().IsReceiving(*this));
}

std::optional<ConnectionState> Connection::Export() {
  if (phase_ == Phase::kClosed || !Unpark()) return std::nullopt;
  if (out_ != nullptr && out_->pinned_bytes() != 0) out_->Unpin();
  if (!CanPass()) return std::nullopt;
  ConnectionState state;
  state.fd = fd();
  if (out_ == nullptr) out_ = context_.buffers.TakeReplies();
  session_->Export(*out_, state);
  state.input += input_.view();
  state.output = out_->flat();
  if (out_->empty()) context_.buffers.Give(std::move(out_));
  return state;
}

void Connection::Resume() {
  hold_ = Holding::kNo;
  // Its timer may have gone off meanwhile.
  OnTimer();
  if (phase_ == Phase::kLingering) Settle();
}

void Connection::Release() {
  if (phase_ == Phase::kClosed) return;
  const bool passed = CanPass();
  session_.reset();
  if (!passed) {
    if (phase_ == Phase::kHandshake) return Close();
    next_ = Next::kClose;
    return Resume();
  }
  phase_ = Phase::kClosed;
  --context_.server.open_connections;
  context_.loop.poller().Release(*this);
  context_.closed.push_back(id_);
}

}  // namespace slabcached::net
