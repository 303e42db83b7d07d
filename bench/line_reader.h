// Reads text a line at a time from a file or a pipe of any length, as people save it: plain or xz,
// with or without a byte order mark, with LF, CRLF or CR. Other encodings are named in the error.

#ifndef SLABCACHED_BENCH_LINE_READER_H_
#define SLABCACHED_BENCH_LINE_READER_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace slabcached::bench {

class LineReader {
 public:
  // "-" is standard input.
  explicit LineReader(const std::string& path);
  ~LineReader();

  // The next line that is not blank, without the space around it; valid until the next call.
  // Nothing at the end, and after an error.
  std::optional<std::string_view> Next();

  const absl::Status& status() const { return status_; }
  // "file:line" of the line last returned.
  std::string Position() const;

 private:
  class Input;

  // Returns false when there is no more.
  bool Refill();
  void CheckEncoding();
  void Fail(const std::string& cause);

  const std::string name_;
  const std::unique_ptr<Input> input_;
  absl::Status status_;
  std::string buffer_;
  size_t next_ = 0;
  uint64_t line_ = 0;
  bool started_ = false;
  bool after_cr_ = false;
};

}  // namespace slabcached::bench

#endif  // SLABCACHED_BENCH_LINE_READER_H_
