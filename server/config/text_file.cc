#include "server/config/text_file.h"

#include <fcntl.h>
#include <iconv.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "server/config/units.h"

namespace slabcached::config {
namespace {

// Null for UTF-8. Without a mark, the NULs beside a first ASCII character tell.
const char* WideEncodingOf(std::string_view bytes) {
  for (const char* mark : {"\xFF\xFE\0\0", "\0\0\xFE\xFF"}) {
    if (bytes.starts_with(std::string_view(mark, 4))) return "UTF-32";
  }
  if (bytes.starts_with("\xFF\xFE") || bytes.starts_with("\xFE\xFF")) return "UTF-16";
  if (bytes.size() < 2 || (bytes[0] == '\0') == (bytes[1] == '\0')) return nullptr;
  return bytes[0] == '\0' ? "UTF-16BE" : "UTF-16LE";
}

absl::StatusOr<std::string> ToUtf8(std::string bytes, const char* encoding) {
  const absl::Status failure = absl::InvalidArgumentError(
      absl::StrFormat("looks like %s, but cannot be read as that; save it as UTF-8", encoding));
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (converter == reinterpret_cast<iconv_t>(-1)) return failure;
  std::string text(bytes.size() * 2, '\0');
  char* in = bytes.data();
  char* out = text.data();
  size_t in_left = bytes.size();
  size_t out_left = text.size();
  iconv(converter, &in, &in_left, &out, &out_left);
  iconv_close(converter);
  if (in_left != 0) return failure;
  text.resize(text.size() - out_left);
  return text;
}

absl::Status BadFile(const std::string& path, const std::string& cause) {
  return absl::InvalidArgumentError(path + ": " + cause);
}

absl::Status CannotChange(const std::string& path) {
  return absl::InternalError(absl::ErrnoToStatus(errno, "cannot change " + path).message());
}

// The change has already taken effect, so a folder that cannot be synced is not a failure.
void SyncFolderOf(const std::string& path) {
  const int folder = open(FolderOf(path).c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
  if (folder < 0) return;
  fsync(folder);
  close(folder);
}

}  // namespace

absl::StatusOr<std::string> DecodeText(std::string bytes) {
  if (const char* encoding = WideEncodingOf(bytes)) {
    absl::StatusOr<std::string> text = ToUtf8(std::move(bytes), encoding);
    if (!text.ok()) return text;
    bytes = *std::move(text);
  }
  if (bytes.find('\0') != std::string::npos) {
    return absl::InvalidArgumentError("holds a NUL byte, so it is not text; save it as UTF-8");
  }
  if (bytes.starts_with("\xEF\xBB\xBF")) bytes.erase(0, 3);
  return absl::StrReplaceAll(bytes, {{"\r\n", "\n"}, {"\r", "\n"}});
}

absl::StatusOr<std::string> ReadTextFile(const std::string& path) {
  // Opening a FIFO that nobody writes must not hang, but a pipe from a shell is read to its end.
  const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  if (file < 0) return absl::ErrnoToStatus(errno, path);
  const absl::Cleanup closer = [file] { close(file); };
  fcntl(file, F_SETFL, 0);
  std::string bytes;
  char buffer[16384];
  for (ssize_t size = 0; (size = read(file, buffer, sizeof buffer)) != 0;) {
    if (size < 0 && errno == EINTR) continue;
    if (size < 0) return absl::ErrnoToStatus(errno, path);
    bytes.append(buffer, size);
    if (bytes.size() > kMaxFileSize) {
      return BadFile(path, "is larger than the limit of " + FormatSize(kMaxFileSize));
    }
  }
  absl::StatusOr<std::string> text = DecodeText(std::move(bytes));
  if (!text.ok()) return BadFile(path, std::string(text.status().message()));
  return text;
}

absl::StatusOr<std::string> ReadSecretFile(const std::string& path) {
  absl::StatusOr<std::string> text = ReadTextFile(path);
  if (!text.ok()) return text;
  const std::string_view secret = Trim(*text);
  if (secret.empty()) return BadFile(path, "is empty");
  if (secret.find('\n') != std::string_view::npos) {
    return BadFile(path, "has several lines; it must hold the secret alone");
  }
  return std::string(secret);
}

absl::Status WritePrivateFile(const std::string& path, std::string_view text) {
  const std::string folder = FolderOf(path);
  if (mkdir(folder.c_str(), 0700) != 0 && errno != EEXIST) return CannotChange(folder);
  std::string temporary = folder + "/.new-XXXXXX";
  const int file = mkostemp(temporary.data(), O_CLOEXEC);
  if (file < 0) return CannotChange(path);
  const absl::Cleanup closer = [file] { close(file); };
  absl::Cleanup discard = [&temporary] { unlink(temporary.c_str()); };
  while (!text.empty()) {
    const ssize_t written = write(file, text.data(), text.size());
    if (written < 0 && errno != EINTR) return CannotChange(path);
    text.remove_prefix(std::max<ssize_t>(written, 0));
  }
  if (fsync(file) != 0 || rename(temporary.c_str(), path.c_str()) != 0) return CannotChange(path);
  std::move(discard).Cancel();
  SyncFolderOf(path);
  return absl::OkStatus();
}

absl::Status RemoveFile(const std::string& path) {
  if (unlink(path.c_str()) != 0 && errno != ENOENT) return CannotChange(path);
  SyncFolderOf(path);
  return absl::OkStatus();
}

std::string ResolvePath(std::string_view folder, std::string_view path) {
  if (path.starts_with('/')) return std::string(path);
  while (path.starts_with("./")) path.remove_prefix(2);
  return absl::StrFormat("%s/%s", folder == "/" ? "" : folder, path);
}

std::string FolderOf(const std::string& path) {
  return path.substr(0, std::max<size_t>(path.rfind('/'), 1));
}

}  // namespace slabcached::config
