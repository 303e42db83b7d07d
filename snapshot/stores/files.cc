#include "snapshot/stores/files.h"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <system_error>

#include "absl/strings/str_format.h"
#include "snapshot/errors.h"
#include "snapshot/format/encoding.h"

namespace slabcached::snapshot {
namespace {

absl::Status Failure(const char* verb, const std::string& path, int error = errno) {
  const std::string message =
      absl::StrFormat("cannot %s %s: %s", verb, path, std::generic_category().message(error));
  if (error == ENOENT) return absl::NotFoundError(message);
  if (error == ENOSPC || error == EDQUOT) return absl::ResourceExhaustedError(message);
  // A bad sector, or damage that the file system has noticed.
  if (error == EIO || error == EBADMSG || error == EUCLEAN) return absl::DataLossError(message);
  return absl::UnavailableError(message);
}

}  // namespace

absl::StatusOr<File> File::Open(const std::string& path, Mode mode) {
  // O_NONBLOCK, or opening a pipe by mistake would hang.
  int flags = O_CLOEXEC | O_NONBLOCK | (mode == Mode::kRead ? O_RDONLY : O_RDWR);
  if (mode == Mode::kCreate) {
    unlink(path.c_str());
    flags |= O_CREAT | O_EXCL;
  }
  File file;
  file.path_ = path;
  file.descriptor_ = open(path.c_str(), flags, S_IRUSR | S_IWUSR);
  if (!file.is_open()) return Failure(mode == Mode::kCreate ? "create" : "open", path);
  return file;
}

File& File::operator=(File&& other) noexcept {
  std::swap(path_, other.path_);
  std::swap(descriptor_, other.descriptor_);
  return *this;
}

File::~File() {
  if (is_open()) close(descriptor_);
}

absl::StatusOr<uint64_t> File::Size() const {
  struct stat status {};
  if (fstat(descriptor_, &status) != 0) return Failure("examine", path_);
  return status.st_size;
}

absl::Status File::Read(uint64_t offset, uint64_t size, std::string& out) const {
  const auto cut_short = [&] { return absl::DataLossError(path_ + " is cut short"); };
  // Checked first, so that a damaged length allocates nothing.
  const absl::StatusOr<uint64_t> file_size = Size();
  if (!file_size.ok()) return file_size.status();
  if (offset > *file_size || size > *file_size - offset) return cut_short();
  out.resize(size);
  for (size_t done = 0; done < size;) {
    const ssize_t count = pread(descriptor_, out.data() + done, size - done, offset + done);
    if (count == 0) return cut_short();
    if (count < 0 && errno != EINTR) return Failure("read", path_);
    done += std::max<ssize_t>(count, 0);
  }
  return absl::OkStatus();
}

absl::Status File::ReadHeader(std::string_view magic, std::span<uint64_t> fields) const {
  const absl::StatusOr<uint64_t> size = Size();
  if (!size.ok()) return size.status();
  std::string bytes;
  SLAB_RETURN_IF_ERROR(Read(0, std::min<uint64_t>(*size, HeaderSize(fields.size())), bytes));
  return Within(path_, DecodeHeader(bytes, magic, fields));
}

absl::Status File::Write(uint64_t offset, std::string_view bytes) const {
  for (size_t done = 0; done < bytes.size();) {
    const ssize_t count =
        pwrite(descriptor_, bytes.data() + done, bytes.size() - done, offset + done);
    if (count < 0 && errno != EINTR) return Failure("write", path_);
    done += std::max<ssize_t>(count, 0);
  }
  return absl::OkStatus();
}

void File::StartWriteback() const { sync_file_range(descriptor_, 0, 0, SYNC_FILE_RANGE_WRITE); }

absl::Status File::Sync() const {
  return fdatasync(descriptor_) == 0 ? absl::OkStatus() : Failure("sync", path_);
}

absl::Status File::Truncate(uint64_t size) const {
  const bool done = ftruncate(descriptor_, static_cast<off_t>(size)) == 0;
  return done ? absl::OkStatus() : Failure("truncate", path_);
}

absl::Status File::CheckInPlace() const {
  struct stat opened {};
  struct stat named {};
  if (fstat(descriptor_, &opened) == 0 && stat(path_.c_str(), &named) == 0 &&
      opened.st_dev == named.st_dev && opened.st_ino == named.st_ino) {
    return absl::OkStatus();
  }
  return absl::UnavailableError(path_ + " has been removed or replaced");
}

absl::Status File::RenameTo(const std::string& path) {
  if (rename(path_.c_str(), path.c_str()) != 0) return Failure("rename", path_);
  path_ = path;
  return absl::OkStatus();
}

absl::Status File::Lock(bool exclusive) const {
  if (flock(descriptor_, LOCK_NB | (exclusive ? LOCK_EX : LOCK_SH)) == 0) return absl::OkStatus();
  if (errno != EWOULDBLOCK) return Failure("lock", path_);
  return absl::FailedPreconditionError(path_ + " is in use by another process");
}

void File::RaiseFlag() const {
  struct flock range {};
  range.l_type = F_RDLCK;
  fcntl(descriptor_, F_OFD_SETLK, &range);
}

bool File::SeesFlag() const {
  struct flock range {};
  range.l_type = F_WRLCK;
  return fcntl(descriptor_, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK;
}

absl::StatusOr<File> OpenOrCreate(const std::string& path, std::string_view bytes) {
  if (Exists(path)) return File::Open(path, File::Mode::kUpdate);
  absl::StatusOr<File> file = File::Open(path + kPartialSuffix, File::Mode::kCreate);
  if (!file.ok()) return file;
  SLAB_RETURN_IF_ERROR(file->Write(0, bytes));
  SLAB_RETURN_IF_ERROR(file->Sync());
  SLAB_RETURN_IF_ERROR(file->RenameTo(path));
  SLAB_RETURN_IF_ERROR(SyncParent(path));
  return file;
}

bool Exists(const std::string& path) { return access(path.c_str(), F_OK) == 0; }

bool IsFolder(const std::string& path) {
  std::error_code ignored;
  return std::filesystem::is_directory(path, ignored);
}

bool IsSameFile(const std::string& a, const std::string& b) {
  std::error_code ignored;
  return std::filesystem::equivalent(a, b, ignored);
}

bool StartsWithMagic(const std::string& path, std::string_view magic) {
  const absl::StatusOr<File> file = File::Open(path, File::Mode::kRead);
  std::string start;
  return file.ok() && file->Read(0, magic.size(), start).ok() && start == magic;
}

std::string ParentOf(const std::string& path) {
  std::filesystem::path own(path);
  if (!own.has_filename()) own = own.parent_path();
  return own.has_parent_path() ? own.parent_path().string() : ".";
}

absl::Status MakeFolder(const std::string& path) {
  if (IsFolder(path)) return absl::OkStatus();
  std::error_code error;
  std::filesystem::create_directories(ParentOf(path), error);
  if (error) return Failure("create", path, error.value());
  if (mkdir(path.c_str(), S_IRWXU) != 0) return Failure("create", path);
  // The parent may be a folder that this user cannot read.
  SyncParent(path).IgnoreError();
  return absl::OkStatus();
}

absl::StatusOr<std::vector<std::string>> ListFolder(const std::string& path) {
  std::vector<std::string> names;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(path, error), end; !error && entry != end;
       entry.increment(error)) {
    names.push_back(entry->path().filename());
  }
  if (error) return Failure("list", path, error.value());
  std::sort(names.begin(), names.end());
  return names;
}

absl::Status SyncParent(const std::string& path) {
  const absl::StatusOr<File> parent = File::Open(ParentOf(path), File::Mode::kRead);
  return parent.ok() ? parent->Sync() : parent.status();
}

absl::Status RemoveAll(const std::string& path) {
  std::error_code error;
  std::filesystem::remove_all(path, error);
  return error ? Failure("remove", path, error.value()) : absl::OkStatus();
}

absl::Status MoveInto(const std::string& path, const std::string& folder) {
  const std::filesystem::path target = folder / std::filesystem::path(path).filename();
  if (rename(path.c_str(), target.c_str()) != 0 && errno != ENOENT) return Failure("move", path);
  return SyncParent(path);
}

}  // namespace slabcached::snapshot
