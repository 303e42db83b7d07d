#include "server/system/notifier.h"

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <chrono>
#include <cstddef>

#include "absl/strings/str_format.h"

namespace slabcached::server {
namespace {

constexpr std::chrono::microseconds kExtension = std::chrono::seconds(60);

}  // namespace

Notifier::Notifier(const char* socket) : path_(socket != nullptr ? socket : "") {
  if (path_.empty() || path_.size() >= sizeof(sockaddr_un::sun_path)) return;
  if (path_[0] == '@') path_[0] = '\0';  // The abstract namespace.
  descriptor_ = ::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
}

Notifier::~Notifier() {
  if (descriptor_ >= 0) close(descriptor_);
}

void Notifier::Ready() const {
  Send(absl::StrFormat("READY=1\nMAINPID=%d\nSTATUS=serving", getpid()));
}

void Notifier::Reloading() const {
  const auto now = std::chrono::duration_cast<std::chrono::microseconds>(
      std::chrono::steady_clock::now().time_since_epoch());
  Send(absl::StrFormat("RELOADING=1\nMONOTONIC_USEC=%d", now.count()));
}

void Notifier::Stopping() const { Send("STOPPING=1\nSTATUS=stopping"); }

void Notifier::HandOverTo(int pid) const { Send(absl::StrFormat("MAINPID=%d", pid)); }

void Notifier::Working(std::string_view status) const {
  Send(absl::StrFormat("EXTEND_TIMEOUT_USEC=%d\nSTATUS=%s", kExtension.count(), status));
}

void Notifier::Send(std::string_view message) const {
  if (descriptor_ < 0) return;
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  path_.copy(address.sun_path, path_.size());
  sendto(descriptor_, message.data(), message.size(), MSG_NOSIGNAL,
         reinterpret_cast<const sockaddr*>(&address),
         offsetof(sockaddr_un, sun_path) + path_.size());
}

}  // namespace slabcached::server
