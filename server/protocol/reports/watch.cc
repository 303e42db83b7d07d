#include "server/protocol/reports/watch.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>

#include "server/protocol/wire/messages.h"

namespace slabcached::protocol {
namespace {

constexpr std::pair<std::string_view, uint8_t> kTopics[] = {
    {"fetchers", Monitor::kFetchers},      {"mutations", Monitor::kMutations},
    {"evictions", Monitor::kEvictions},    {"deletions", Monitor::kDeletions},
    {"connevents", Monitor::kConnections},
};

class Watch final : public Job {
 public:
  Watch(Client& client, uint8_t topics)
      : monitor_(client.account().monitor()),
        watcher_{.topics = topics, .wake = client.info().wake},
        subscribed_(monitor_.Subscribe(watcher_)) {}
  ~Watch() override { monitor_.Unsubscribe(watcher_); }

  bool subscribed() const { return subscribed_; }
  Sequel sequel() const override { return Sequel::kRerunQuietly; }

  std::optional<net::Progress> Run(net::ReplyBuffer& out) override {
    out.Append(monitor_.TakeLines(watcher_));
    return net::Progress{.next = net::Progress::Next::kRead};
  }

 private:
  Monitor& monitor_;
  Monitor::Watcher watcher_;
  const bool subscribed_;
};

}  // namespace

std::string_view StartWatch(Client& client, std::span<const std::string_view> topic_names) {
  if (!client.settings().watch_enabled) return "CLIENT_ERROR watch commands not allowed";
  uint8_t topics = topic_names.empty() ? Monitor::kFetchers : 0;
  for (const std::string_view name : topic_names) {
    const auto* const found =
        std::find_if(std::begin(kTopics), std::end(kTopics),
                     [name](const auto& topic) { return topic.first == name; });
    if (found == std::end(kTopics)) return kError;
    topics |= found->second;
  }
  auto watch = std::make_unique<Watch>(client, topics);
  if (!watch->subscribed()) return "WATCHER_TOO_MANY log watcher limit reached";
  client.set_job(std::move(watch));
  return kOk;
}

}  // namespace slabcached::protocol
