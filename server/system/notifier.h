// Tells a service manager what the server is doing, in the protocol of sd_notify(3). It never
// blocks, and what cannot be sent is dropped. Safe from any thread.

#ifndef SLABCACHED_SERVER_SYSTEM_NOTIFIER_H_
#define SLABCACHED_SERVER_SYSTEM_NOTIFIER_H_

#include <string>
#include <string_view>

namespace slabcached::server {

class Notifier {
 public:
  // `socket` is the value of NOTIFY_SOCKET. If it is null, nothing is sent.
  explicit Notifier(const char* socket);
  Notifier(const Notifier&) = delete;
  Notifier& operator=(const Notifier&) = delete;
  ~Notifier();

  void Ready() const;
  // Ready ends it.
  void Reloading() const;
  void Stopping() const;
  // Another process serves from now on.
  void HandOverTo(int pid) const;
  // Shows `status`, and asks for more time to start or stop. Call it again as work progresses.
  void Working(std::string_view status) const;

 private:
  void Send(std::string_view message) const;

  std::string path_;
  int descriptor_ = -1;
};

}  // namespace slabcached::server

#endif  // SLABCACHED_SERVER_SYSTEM_NOTIFIER_H_
