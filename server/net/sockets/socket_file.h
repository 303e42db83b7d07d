// The file by which clients find a Unix socket.

#ifndef SLABCACHED_SERVER_NET_SOCKETS_SOCKET_FILE_H_
#define SLABCACHED_SERVER_NET_SOCKETS_SOCKET_FILE_H_

#include <sys/types.h>

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/net/interface/options.h"

namespace slabcached::net {

class SocketFile {
 public:
  // Binds `socket` and listens on it. The file appears at `path` only then, with its owner and
  // mode, so a client that sees it can connect. It replaces a socket file that nobody has bound,
  // and no other file.
  static absl::StatusOr<std::unique_ptr<SocketFile>> Create(int socket, const std::string& path,
                                                            const Options& options);
  // The file that another process has made. It is that one's until Claim.
  static std::unique_ptr<SocketFile> Inherit(const std::string& path);
  SocketFile(const SocketFile&) = delete;
  SocketFile& operator=(const SocketFile&) = delete;
  // Removes the file, unless another has taken its place.
  ~SocketFile() {
    if (owned_) Remove();
  }

  const std::string& path() const { return path_; }
  void Claim(uint32_t mode);
  void Disown() { owned_ = false; }

 private:
  SocketFile() = default;

  // These return 0, or the error's number.
  int Make(int socket, const std::string& path, const Options& options);
  int MakeAsOwner(int socket, const std::string& path, const Options& options);
  void Remove();

  std::string path_;  // Absolute, since a daemon changes its directory.
  ino_t inode_ = 0;
  bool owned_ = true;
  bool unlisted_ = false;  // The kernel knows of no socket behind the file that is in the way.
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_SOCKETS_SOCKET_FILE_H_
