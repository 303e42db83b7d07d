#include "server/upgrade/desk.h"

#include <unistd.h>

#include <csignal>
#include <utility>

namespace slabcached::upgrade {

absl::StatusOr<Report> Desk::Ask(std::chrono::milliseconds timeout) {
  const base::MutexLock lock(mutex_);
  if (!closed_ && (busy_ || request_ != nullptr)) {
    return absl::FailedPreconditionError("an upgrade is under way already");
  }
  const auto request = request_ = std::make_shared<Request>(Request{timeout});
  if (!closed_) kill(getpid(), SIGUSR2);
  while (!request->outcome && !closed_) answered_.Wait(mutex_);
  return request->outcome.value_or(absl::UnavailableError("the server is stopping"));
}

std::optional<std::chrono::milliseconds> Desk::Begin() {
  const base::MutexLock lock(mutex_);
  busy_ = true;
  return request_ != nullptr ? std::optional(request_->timeout) : std::nullopt;
}

void Desk::Answer(absl::StatusOr<Report> outcome) {
  const base::MutexLock lock(mutex_);
  sigset_t asking;
  sigemptyset(&asking);
  sigaddset(&asking, SIGUSR2);
  const timespec no_wait{};
  sigtimedwait(&asking, nullptr, &no_wait);
  busy_ = false;
  if (request_ != nullptr) std::exchange(request_, nullptr)->outcome = std::move(outcome);
  answered_.NotifyAll();
}

void Desk::Close() {
  const base::MutexLock lock(mutex_);
  closed_ = true;
  answered_.NotifyAll();
}

}  // namespace slabcached::upgrade
