#include "server/ctl/api_client.h"

#include <httplib.h>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"

namespace slabcached::ctl {
namespace {

constexpr time_t kSecondsToConnect = 5;
constexpr time_t kSecondsToRead = 15;
// A change may wait for the disk, and for other changes.
constexpr time_t kSecondsToChange = 120;
constexpr time_t kSecondsOfPatience = 3600;

}  // namespace

absl::StatusOr<Json> ApiClient::Call(const char* method, const std::string& path,
                                     const std::string& body) const {
  return Send(method, "/api/v1" + path, body);
}

absl::StatusOr<Json> ApiClient::CallAndWait(const char* method, const std::string& path) const {
  return Send(method, "/api/v1" + path, "", /*patient=*/true);
}

absl::StatusOr<Json> ApiClient::Send(const char* method, const std::string& path,
                                     const std::string& body, bool patient) const {
  httplib::Request request;
  request.method = method;
  request.path = path;
  request.body = body;
  if (!body.empty()) request.set_header("Content-Type", "application/json");
  if (!token_.empty()) request.set_header("Authorization", "Bearer " + token_);

  httplib::Client client(address_.host, address_.port);
  client.set_url_encode(false);
  client.set_connection_timeout(kSecondsToConnect);
  client.set_read_timeout(request.method == "GET" ? kSecondsToRead : kSecondsToChange);
  if (patient) client.set_read_timeout(kSecondsOfPatience);
  const httplib::Result result = client.send(request);

  const std::string where = address_.ToString();
  if (result.error() == httplib::Error::Connection ||
      result.error() == httplib::Error::ConnectionTimeout) {
    return absl::UnavailableError("cannot connect to " + where +
                                  ": is slabcached running, with that as its --admin address?");
  }
  if (!result) {
    return absl::UnavailableError(
        where + " took the connection but gave no answer: it has stopped, is stuck, or is not " +
        "slabcached's --admin address" +
        (request.method == "GET" ? "" : ". The change may have been made all the same"));
  }
  const Json answer = Json::Parse(result->body);
  if (answer.null()) {
    return absl::UnavailableError("no answer in JSON from " + where +
                                  ": is that slabcached's --admin address?");
  }
  if (result->status / 100 == 2) return answer;
  std::string message = answer["error"].text();
  if (const std::string phase = answer["phase"].text(); message.empty() && !phase.empty()) {
    message = "not ready: the server is " + phase;
  }
  if (message.empty()) message = absl::StrFormat("%s answered with HTTP %d", where, result->status);
  if (result->status == 401 && token_.empty()) message += "; name its file with --token-file";
  return result->status == 401 || result->status == 403 ? absl::UnauthenticatedError(message)
                                                        : absl::FailedPreconditionError(message);
}

std::string UrlEncode(const std::string& text) {
  std::string encoded;
  for (const char c : text) {
    const bool plain = absl::ascii_isalnum(c) || c == '-' || c == '_' || c == '.';
    encoded += plain ? std::string(1, c) : absl::StrFormat("%%%02X", static_cast<unsigned char>(c));
  }
  return encoded;
}

}  // namespace slabcached::ctl
