#include "server/net/sockets/socket_file.h"

#include <sys/fsuid.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <climits>
#include <cstdio>
#include <cstdlib>
#include <fstream>

#include "server/net/sockets/address.h"
#include "server/net/sockets/descriptor.h"

namespace slabcached::net {
namespace {

// `path` must fit.
Address AddressOf(const std::string& path) { return Resolve({.unix_path = path})->front(); }

// Where the socket is made. Tools such as `ss` go on showing this name, so it is a close one.
std::string DraftOf(std::string path) {
  if (path.size() + 1 < sizeof(sockaddr_un::sun_path)) return path + '~';
  path.back() = path.back() == '~' ? '#' : '~';
  return path;
}

std::string NameOf(const std::string& path) { return path.substr(path.rfind('/') + 1); }

// Whether the kernel lists no socket with this file's name, in whichever folder.
bool IsUnlisted(const std::string& path) {
  const std::string name = NameOf(path);
  const std::string draft = NameOf(DraftOf(path));
  std::ifstream sockets("/proc/net/unix");
  for (std::string line; std::getline(sockets, line);) {
    if (line.ends_with(name) || line.ends_with(draft)) return false;
  }
  return sockets.eof();
}

// A datagram socket is refused only if nothing is bound to the file. A stream socket would also be
// refused by a server that has bound it and is not listening yet. A file that may not be probed
// goes only if it is `unlisted`.
int RemoveIfAbandoned(const std::string& path, bool unlisted = false) {
  struct stat file;
  if (lstat(path.c_str(), &file) != 0) return 0;
  if (!S_ISSOCK(file.st_mode)) return ENOTSOCK;
  const Address address = AddressOf(path);
  const Descriptor probe(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  if (connect(probe.get(), address.raw(), address.size) == 0) return EADDRINUSE;
  if (errno == EACCES && !unlisted) return EACCES;
  if (errno != EACCES && errno != ECONNREFUSED) return EADDRINUSE;
  return unlink(path.c_str()) == 0 ? 0 : errno;
}

}  // namespace

absl::StatusOr<std::unique_ptr<SocketFile>> SocketFile::Create(int socket, const std::string& path,
                                                               const Options& options) {
  std::unique_ptr<SocketFile> file(new SocketFile);
  const auto make = [&] {
    return options.unix_uid && geteuid() == 0 ? file->MakeAsOwner(socket, path, options)
                                              : file->Make(socket, path, options);
  };
  int error = make();
  // Another user's file may be in the way. The kernel's list is the last resort, since it lacks
  // other network namespaces.
  file->unlisted_ = error == EACCES && file->inode_ == 0 && IsUnlisted(path);
  if (file->unlisted_) error = make();
  if (error == 0) return file;
  const std::string what = "cannot listen on unix:" + path;
  if (error != ENOTSOCK) return SystemError(what, error);
  return absl::AlreadyExistsError(what + ": the file exists and is not a socket");
}

// A service manager may leave root no power over files, and this way the file also gets the group
// that its folder prescribes. A folder that is closed to the owner takes root's own rights.
int SocketFile::MakeAsOwner(int socket, const std::string& path, const Options& options) {
  const uid_t owner = options.unix_uid.value_or(0);
  const gid_t group = options.unix_gid.value_or(getegid());
  // These concern the calling thread alone.
  const gid_t own_group = setfsgid(group);
  const uid_t self = setfsuid(owner);
  const int error = Make(socket, path, options);
  const bool bound = inode_ != 0;
  if (error != 0) Remove();
  setfsuid(self);
  setfsgid(own_group);
  return (error == EACCES || error == EPERM) && !bound ? Make(socket, path, options) : error;
}

int SocketFile::Make(int socket, const std::string& path, const Options& options) {
  const std::string draft = DraftOf(path);
  const Address address = AddressOf(draft);
  if (const int error = RemoveIfAbandoned(path, unlisted_)) return error;
  if (const int error = RemoveIfAbandoned(draft); error != 0 && error != ENOTSOCK) return error;
  char absolute[PATH_MAX];
  struct stat file;
  if (bind(socket, address.raw(), address.size) != 0 ||
      realpath(draft.c_str(), absolute) == nullptr || lstat(absolute, &file) != 0) {
    return errno;
  }
  path_ = absolute;
  inode_ = file.st_ino;
  // One server at a time holds the draft, and another may have held it just now.
  if (const int error = RemoveIfAbandoned(path)) return error;
  const std::string target = path_.substr(0, path_.rfind('/') + 1) + NameOf(path);
  if (chmod(absolute, options.unix_mode) != 0) return errno;
  if (options.unix_uid && file.st_uid != *options.unix_uid) {
    const gid_t group = file.st_gid == getegid() ? options.unix_gid.value_or(-1) : file.st_gid;
    if (lchown(absolute, *options.unix_uid, group) != 0) return errno;
  }
  if (listen(socket, options.backlog) != 0 || rename(absolute, target.c_str()) != 0) return errno;
  path_ = target;
  return 0;
}

std::unique_ptr<SocketFile> SocketFile::Inherit(const std::string& path) {
  std::unique_ptr<SocketFile> file(new SocketFile);
  file->path_ = path;
  file->owned_ = false;
  struct stat found;
  if (lstat(path.c_str(), &found) == 0 && S_ISSOCK(found.st_mode)) file->inode_ = found.st_ino;
  return file;
}

void SocketFile::Claim(uint32_t mode) {
  owned_ = true;
  if (inode_ != 0) chmod(path_.c_str(), mode);
}

void SocketFile::Remove() {
  struct stat file;
  if (!path_.empty() && lstat(path_.c_str(), &file) == 0 && file.st_ino == inode_) {
    unlink(path_.c_str());
  }
  path_.clear();
}

}  // namespace slabcached::net
