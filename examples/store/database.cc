#include "database.h"

namespace example {

absl::Status Database::Open(const std::string& setup) {
  sqlite3* connection = nullptr;
  // Also to read, since SQLite must first undo an append that a kill cut off.
  const int result = sqlite3_open_v2(path_.c_str(), &connection, SQLITE_OPEN_READWRITE, nullptr);
  connection_.reset(connection);
  absl::Status status = result == SQLITE_OK ? Execute(setup) : LastError();
  if (!status.ok()) Close();
  return status;
}

absl::Status Database::Execute(const std::string& statements) {
  const int result = sqlite3_exec(connection_.get(), statements.c_str(), nullptr, nullptr, nullptr);
  return result == SQLITE_OK ? absl::OkStatus() : LastError();
}

absl::Status Database::Insert(const char* statement, std::string_view blob) {
  const Statement insert = Prepare(statement);
  const bool done =
      insert != nullptr &&
      sqlite3_bind_blob64(insert.get(), 1, blob.data(), blob.size(), SQLITE_STATIC) == SQLITE_OK &&
      sqlite3_step(insert.get()) == SQLITE_DONE;
  return done ? absl::OkStatus() : LastError();
}

absl::Status Database::Select(const char* query, uint64_t number, std::string& value) {
  const Statement select = Prepare(query);
  if (select == nullptr) return LastError();
  sqlite3_bind_int64(select.get(), 1, static_cast<int64_t>(number));
  const int result = sqlite3_step(select.get());
  if (result == SQLITE_DONE) return absl::DataLossError(path_ + ": a row is missing");
  if (result != SQLITE_ROW) return LastError();
  const auto* bytes = static_cast<const char*>(sqlite3_column_blob(select.get(), 0));
  value.assign(bytes, bytes + sqlite3_column_bytes(select.get(), 0));
  return absl::OkStatus();
}

Database::Statement Database::Prepare(const char* text) {
  sqlite3_stmt* statement = nullptr;
  sqlite3_prepare_v2(connection_.get(), text, -1, &statement, nullptr);
  return {statement, sqlite3_finalize};
}

absl::Status Database::LastError() const {
  const std::string message = path_ + ": " + sqlite3_errmsg(connection_.get());
  const int code = sqlite3_errcode(connection_.get());
  if (code == SQLITE_FULL) return absl::ResourceExhaustedError(message);
  // The statements are sound, so SQLITE_ERROR means that a table is missing.
  const bool damaged = code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR;
  return damaged ? absl::DataLossError(message) : absl::UnavailableError(message);
}

}  // namespace example
