#include "server/sasl/cyrus.h"

#include <sasl/sasl.h>
#include <unistd.h>

#include <array>
#include <bit>
#include <climits>
#include <memory>
#include <string>

namespace slabcached::sasl {
namespace {

constexpr char kApplication[] = "memcached";

class Library {
 public:
  explicit Library(base::Log& log)
      : callbacks_{{{SASL_CB_LOG, std::bit_cast<int (*)()>(&Report), &log},
                    {SASL_CB_LIST_END, nullptr, nullptr}}},
        result_(sasl_server_init(callbacks_.data(), kApplication)) {
    gethostname(host_.data(), host_.size() - 1);
  }
  Library(const Library&) = delete;
  Library& operator=(const Library&) = delete;
  ~Library() {
    if (result_ == SASL_OK) sasl_server_done();
  }

  int result() const { return result_; }

  // A name without a realm is looked up in the host's, where saslpasswd2 puts it.
  bool Check(const std::string& name, const std::string& password) const {
    if (!IsText(name) || !IsText(password)) return false;
    sasl_conn_t* connection = nullptr;
    const bool right = sasl_server_new(kApplication, host_.data(), nullptr, nullptr, nullptr,
                                       nullptr, 0, &connection) == SASL_OK &&
                       sasl_checkpass(connection, name.c_str(), name.size(), password.c_str(),
                                      password.size()) == SASL_OK;
    sasl_dispose(&connection);
    return right;
  }

 private:
  // The library would stop at a NUL.
  static bool IsText(const std::string& text) {
    return !text.empty() && text.find('\0') == std::string::npos;
  }

  // Its own faults, such as a database that cannot be read. Lesser messages quote clients.
  static int Report(void* log, int level, const char* message) {
    if (level == SASL_LOG_ERR)
      static_cast<base::Log*>(log)->Verbose(std::string("SASL: ") + message);
    return SASL_OK;
  }

  const std::array<sasl_callback_t, 2> callbacks_;
  const int result_;
  std::array<char, HOST_NAME_MAX + 1> host_{};
};

}  // namespace

absl::StatusOr<protocol::PasswordCheck> OpenCyrus(base::Log& log) {
  const auto library = std::make_shared<const Library>(log);
  if (library->result() != SASL_OK) {
    return absl::InternalError(std::string("Cyrus SASL cannot start: ") +
                               sasl_errstring(library->result(), nullptr, nullptr));
  }
  return [library](const std::string& name, const std::string& password) {
    return library->Check(name, password);
  };
}

}  // namespace slabcached::sasl
