// One connection to SQLite, for one thread at a time, with errors as a Store gives them.

#ifndef EXAMPLE_DATABASE_H_
#define EXAMPLE_DATABASE_H_

#include <sqlite3.h>

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/status.h"

namespace example {

class Database {
 public:
  explicit Database(std::string path) : path_(std::move(path)) {}

  // The file must exist. Runs `setup` too, and stays closed on an error.
  absl::Status Open(const std::string& setup);
  void Close() { connection_.reset(); }
  bool is_open() const { return connection_ != nullptr; }

  absl::Status Execute(const std::string& statements);
  // The statement's one parameter is `blob`.
  absl::Status Insert(const char* statement, std::string_view blob);
  uint64_t last_row() const { return sqlite3_last_insert_rowid(connection_.get()); }
  // The query's one parameter is `number`. Gives its one value, or kDataLoss if there is none.
  absl::Status Select(const char* query, uint64_t number, std::string& value);

 private:
  using Statement = std::unique_ptr<sqlite3_stmt, decltype(&sqlite3_finalize)>;

  // Null on an error.
  Statement Prepare(const char* text);
  absl::Status LastError() const;

  const std::string path_;
  std::unique_ptr<sqlite3, decltype(&sqlite3_close)> connection_{nullptr, sqlite3_close};
};

}  // namespace example

#endif  // EXAMPLE_DATABASE_H_
