// A blocking TCP connection to a server on loopback. A server that is silent for 30 s is an error.

#ifndef SLABCACHED_BENCH_REPLAY_CONNECTION_H_
#define SLABCACHED_BENCH_REPLAY_CONNECTION_H_

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"

namespace slabcached::bench::replay {

// After the first error every call does nothing, so a caller may check `status` once a batch.
class Connection {
 public:
  // PORT, localhost:PORT, 127.x.x.x:PORT or [::1]:PORT. Any other address is refused.
  explicit Connection(std::string address);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection();

  void Send(std::string_view bytes);
  // Without its CRLF, and valid until the next call. Empty after an error.
  std::string_view ReadLine();
  void Skip(size_t bytes);
  // Records an error of the caller's finding.
  void Fail(const std::string& cause);

  const absl::Status& status() const { return status_; }
  const std::string& address() const { return address_; }

 private:
  void Connect();
  void FailWithErrno();
  void Receive();

  const std::string address_;
  absl::Status status_;
  int socket_ = -1;
  std::vector<char> buffer_;
  std::string_view unread_;
};

}  // namespace slabcached::bench::replay

#endif  // SLABCACHED_BENCH_REPLAY_CONNECTION_H_
