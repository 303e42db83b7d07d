#include "server/peer/sink/link.h"

#include <poll.h>

#include <array>

namespace slabcached::peer {
namespace {

using State = net::Transport::State;

constexpr size_t kReadSize = size_t{128} << 10;
// With thousands of channels, a look at each would cost more than a fetch.
constexpr std::chrono::microseconds kTendingPerChannel{10};
constexpr int kRestStepMilliseconds = 20;

}  // namespace

bool Receive(Line& line, std::string& in, bool& more) {
  std::array<char, kReadSize> buffer;
  const auto [bytes, state] = line.transport->Read(buffer);
  in.append(buffer.data(), bytes);
  more = state == State::kReady;
  return state != State::kEnded;
}

bool Send(Line& line, std::string& out) {
  if (out.empty()) return true;
  const std::string_view piece = out;
  const auto [bytes, state] = line.transport->Write({&piece, 1});
  out.erase(0, bytes);
  return state != State::kEnded;
}

Link::~Link() {
  ForEach([](Channel& channel) {
    channel.End(WarmingStatus::State::kEnded, "the server is stopping");
  });
  while (left_ != 0) Tend();
  terms_->inbox->Take(/*open=*/false);
}

bool Link::wanted() const {
  return std::ranges::any_of(channels_, [](const auto& each) { return each && !each->ended(); });
}

void Link::ForEach(absl::FunctionRef<void(Channel&)> visit) const {
  for (const std::shared_ptr<Channel>& channel : channels_) {
    if (channel != nullptr) visit(*channel);
  }
}

bool Link::Tend() {
  next_tending_ = now() + kTendingPerChannel * (channels_.size() - 1);
  busy_ = false;
  for (std::shared_ptr<Channel>& channel : channels_) {
    if (channel == nullptr) continue;
    if (channel->Tend()) {
      busy_ |= channel->doubting();
    } else {
      channel.reset();
      --left_;
    }
  }
  return busy_;
}

absl::Status Link::Run(Dialect& dialect, std::vector<Line>& lines,
                       absl::FunctionRef<absl::Status(Time silence)> check) {
  Inbox& inbox = *terms_->inbox;
  const std::span<Pipe> pipes = dialect.pipes();
  std::vector<pollfd> polled(lines.size() + 1, {inbox.doorbell().fd(), POLLIN, POLLIN});
  std::vector<bool> unread(lines.size(), true);
  while (left_ != 0) {
    bool closed = false;
    for (size_t i = 0; i < lines.size(); ++i) {
      if (!pipes[i].wants_input || (polled[i].revents == 0 && !unread[i])) continue;
      bool more = false;
      closed |= !Receive(lines[i], pipes[i].in, more);
      unread[i] = more;
    }
    if (polled.back().revents != 0) inbox.doorbell().Silence();
    const Time time = now();
    if (absl::Status status = dialect.Advance(time); !status.ok()) return status;
    if (busy_ || closed || time >= next_tending_) Tend();

    const Time silence = time - dialect.waiting_since().value_or(time);
    if (absl::Status status = check(silence); !status.ok()) return status;
    dialect.Ask(inbox.Take(/*open=*/silence < inbox.patience()), time);

    bool ready = busy_ || left_ == 0;
    for (size_t i = 0; i < lines.size(); ++i) {
      closed |= !Send(lines[i], pipes[i].out);
      const int events = (pipes[i].wants_input ? POLLIN : 0) | (pipes[i].out.empty() ? 0 : POLLOUT);
      polled[i] = {events != 0 ? lines[i].socket.get() : -1, static_cast<short>(events), 0};
      ready |= pipes[i].wants_input && unread[i];
    }
    if (closed && wanted()) return absl::AbortedError("the source has closed the connection");
    if (closed) break;
    poll(polled.data(), polled.size(), ready ? 0 : static_cast<int>(dialect.idle(time).count()));
  }
  return absl::OkStatus();
}

void Link::RestIfLate(Time since) {
  if (now() - since >= terms_->inbox->patience()) terms_->inbox->Take(/*open=*/false);
}

void Link::Rest(Time duration) {
  terms_->inbox->Take(/*open=*/false);
  pollfd doorbell{terms_->inbox->doorbell().fd(), POLLIN, 0};
  for (const Time end = now() + duration; Tend() || (left_ != 0 && now() < end);) {
    if (poll(&doorbell, 1, busy_ ? 0 : kRestStepMilliseconds) > 0)
      terms_->inbox->doorbell().Silence();
  }
}

}  // namespace slabcached::peer
