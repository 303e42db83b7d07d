#include "bench/line_reader.h"

#include <lzma.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstring>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"

namespace slabcached::bench {
namespace {

constexpr size_t kBlockSize = 64 << 10;
constexpr size_t kLongestLine = 1 << 20;
constexpr std::string_view kXzMagic("\xFD\x37zXZ\0", 6);
constexpr std::string_view kUtf8Mark = "\xEF\xBB\xBF";
constexpr std::pair<std::string_view, const char*> kUnreadable[] = {
    {"\xFF\xFE", "it is UTF-16; save it as UTF-8"},
    {"\xFE\xFF", "it is UTF-16; save it as UTF-8"},
    {"\x1F\x8B", "it is compressed with gzip; pipe it in through zcat"},
    {"\x28\xB5\x2F\xFD", "it is compressed with zstd; pipe it in through zstdcat"},
    {"PK\x03\x04", "it is a zip archive; unpack it first"},
};

std::string_view Trim(std::string_view text) {
  const auto trimmed = absl::StripAsciiWhitespace({text.data(), text.size()});
  return {trimmed.data(), trimmed.size()};
}

}  // namespace

// A file's bytes, decompressed if they are xz.
class LineReader::Input {
 public:
  explicit Input(const std::string& path)
      : file_(path == "-" ? stdin : std::fopen(path.c_str(), "rbe")) {
    if (file_ == nullptr) {
      error_ = std::strerror(errno);
      return;
    }
    ReadBlock();
    compressed_ = block_.starts_with(kXzMagic);
    if (compressed_ && lzma_stream_decoder(&xz_, UINT64_MAX, LZMA_CONCATENATED) != LZMA_OK) {
      error_ = "there is no memory to decompress it";
    }
  }

  ~Input() {
    lzma_end(&xz_);
    if (file_ != nullptr && file_ != stdin) std::fclose(file_);
  }

  // Appends nothing at the end, or on an error.
  void AppendTo(std::string& text) {
    if (!error_.empty()) return;
    if (compressed_) return Decompress(text);
    text += block_;
    ReadBlock();
  }

  const std::string& error() const { return error_; }

 private:
  void ReadBlock() {
    block_.resize(kBlockSize);
    block_.resize(std::fread(block_.data(), 1, block_.size(), file_));
    if (std::ferror(file_) != 0) error_ = std::strerror(errno);
    xz_.next_in = reinterpret_cast<const uint8_t*>(block_.data());
    xz_.avail_in = block_.size();
  }

  void Decompress(std::string& text) {
    text.resize(text.size() + kBlockSize);
    xz_.next_out = reinterpret_cast<uint8_t*>(text.data() + text.size() - kBlockSize);
    xz_.avail_out = kBlockSize;
    while (xz_.avail_out != 0 && !finished_ && error_.empty()) {
      if (xz_.avail_in == 0) ReadBlock();
      const lzma_ret result = lzma_code(&xz_, block_.empty() ? LZMA_FINISH : LZMA_RUN);
      finished_ = result == LZMA_STREAM_END;
      if (!finished_ && result != LZMA_OK) error_ = "its xz data is damaged or cut short";
    }
    text.resize(text.size() - xz_.avail_out);
  }

  std::FILE* const file_;
  std::string block_;
  std::string error_;
  lzma_stream xz_ = LZMA_STREAM_INIT;
  bool compressed_ = false;
  bool finished_ = false;
};

LineReader::LineReader(const std::string& path)
    : name_(path == "-" ? "standard input" : path), input_(std::make_unique<Input>(path)) {}

LineReader::~LineReader() = default;

std::optional<std::string_view> LineReader::Next() {
  while (status_.ok()) {
    const auto start = buffer_.begin() + static_cast<ptrdiff_t>(next_);
    const auto end =
        std::find_if(start, buffer_.end(), [](char c) { return c == '\n' || c == '\r'; });
    if (end == buffer_.end()) {
      if (!Refill()) break;
      continue;
    }
    const std::string_view whole(start, end);
    next_ += whole.size() + 1;
    const bool ends_crlf = after_cr_ && whole.empty() && *end == '\n';
    after_cr_ = *end == '\r';
    if (!ends_crlf) ++line_;
    if (const std::string_view line = Trim(whole); !line.empty()) return line;
  }
  return std::nullopt;
}

std::string LineReader::Position() const { return absl::StrCat(name_, ":", line_); }

bool LineReader::Refill() {
  buffer_.erase(0, std::exchange(next_, 0));
  const size_t unfinished = buffer_.size();
  if (unfinished > kLongestLine) Fail(absl::StrCat("line ", line_ + 1, " is over 1 MiB long"));
  input_->AppendTo(buffer_);
  if (!input_->error().empty()) Fail(input_->error());
  if (buffer_.empty()) return false;
  // The last line may lack its end.
  if (buffer_.size() == unfinished) buffer_ += '\n';
  if (!std::exchange(started_, true)) CheckEncoding();
  return true;
}

void LineReader::CheckEncoding() {
  for (const auto& [magic, cause] : kUnreadable) {
    if (buffer_.starts_with(magic)) Fail(cause);
  }
  if (buffer_.find('\0') != std::string::npos) Fail("it has NUL bytes: it is binary, or UTF-16");
  if (buffer_.starts_with(kUtf8Mark)) next_ = kUtf8Mark.size();
}

void LineReader::Fail(const std::string& cause) {
  status_.Update(absl::InvalidArgumentError(absl::StrCat("cannot read ", name_, ": ", cause)));
}

}  // namespace slabcached::bench
