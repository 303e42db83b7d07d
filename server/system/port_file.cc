#include "server/system/port_file.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>

#include "absl/strings/str_format.h"

namespace slabcached::server {
namespace {

std::string Lines(std::span<const net::BoundListener> listeners) {
  std::string tcp;
  std::string udp;
  for (const net::BoundListener& listener : listeners) {
    if (listener.port == 0 || !listener.tenant.empty()) continue;
    const bool datagrams = listener.address.starts_with("udp");
    absl::StrAppendFormat(datagrams ? &udp : &tcp, "%s %s: %d\n", datagrams ? "UDP" : "TCP",
                          listener.address[3] == '6' ? "INET6" : "INET", listener.port);
  }
  return tcp + udp;
}

}  // namespace

void WritePortFile(const std::string& path, std::span<const net::BoundListener> listeners,
                   base::Log& log) {
  if (path.empty()) return;
  const std::string text = Lines(listeners);
  if (text.empty()) return;
  std::string draft = path + ".XXXXXX";
  const int file = mkostemp(draft.data(), O_CLOEXEC);
  if (file < 0 || fchmod(file, 0644) != 0 ||
      write(file, text.data(), text.size()) != std::ssize(text) ||
      rename(draft.c_str(), path.c_str()) != 0) {
    log.Warning(
        std::string(absl::ErrnoToStatus(errno, "cannot write the ports to " + path).message()));
    if (file >= 0) unlink(draft.c_str());
  }
  if (file >= 0) close(file);
}

}  // namespace slabcached::server
