// The part of Connection that passes it to another process, or to another worker.

#include <optional>
#include <utility>

#include "server/net/workers/connection.h"

namespace slabcached::net {

void Connection::Import(const ConnectionState& state) {
  session_->Import(state.session);
  if (!input_.Append(state.input) || state.closing) next_ = Next::kClose;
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
  return !tls_ && phase_ == Phase::kServing && (next_ != Next::kClose || out_ != nullptr) &&
         session_->portable();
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
  state.closing = next_ == Next::kClose;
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

std::optional<Accepted> Connection::TryToLeave() {
  const auto is_fit = [this] {
    return phase_ == Phase::kServing && (out_ == nullptr || output_ == Output::kQueued) &&
           (next_ == Next::kRead || next_ == Next::kYield) && !AwaitsLargeValue() &&
           !input_ended_ && starved_ == 0;
  };
  if (!is_fit()) {
    Stay();
    return std::nullopt;
  }
  Hold(/*now=*/true);
  if (!IsStill()) {
    context_.loop.Hurry();
    return std::nullopt;
  }
  phase_ = Phase::kClosed;
  lease_.Release();
  context_.loop.poller().Release(*this);
  context_.closed.push_back(id_);
  Accepted moving{.socket = std::move(socket_),
                  .transport = std::move(transport_),
                  .info = {},
                  .whereabouts = std::move(whereabouts_),
                  .session = std::move(session_),
                  .input = std::string(input_.view())};
  moving.info.tenant = listener_tenant_;
  moving.info.tls = tls_;
  return moving;
}

void Connection::Stay() {
  if (hold_ != Holding::kNo) Resume();
}

}  // namespace slabcached::net
