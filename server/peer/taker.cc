#include <fcntl.h>

#include <atomic>
#include <future>
#include <thread>
#include <utility>

#include "base/thread_name.h"
#include "server/peer/handover.h"
#include "server/peer/sink/link.h"

namespace slabcached::peer {
namespace {

constexpr std::chrono::seconds kLongestOpening{2};
// A miss here is a miss that the upgrade has caused, so commands wait as long as they may.
constexpr std::chrono::seconds kPatience{4};
constexpr std::chrono::seconds kLongestSilence{30};

class TakerImpl final : public Taker {
 public:
  TakerImpl(int socket, tenants::Registry& registry, Options options, base::Log& log) {
    fcntl(socket, F_SETFL, fcntl(socket, F_GETFL) | O_NONBLOCK);
    lines_.push_back({net::Descriptor(socket), std::make_unique<net::PlainTransport>(socket)});
    const auto terms = std::make_shared<Channel::Terms>(
        Channel::Terms{registry, log, options.lane, std::make_shared<Inbox>(kPatience),
                       /*handover=*/true, std::move(options.wants), std::move(options.keeps_saved),
                       std::move(options.on_saved)});
    Channels channels;
    for (std::shared_ptr<tenants::Tenant>& tenant : registry.List()) {
      std::shared_ptr<Channel> channel = Channel::Attach(channels.size(), std::move(tenant), terms);
      if (channel == nullptr) continue;
      boards_.push_back(channel->board());
      channels.push_back(std::move(channel));
    }
    link_ = std::make_unique<Link>(terms, std::move(channels));
  }

  ~TakerImpl() override {
    given_up_ = true;
    if (thread_.joinable()) thread_.join();
  }

  absl::Status Begin() override {
    std::future<absl::Status> opened = opened_.get_future();
    thread_ = std::thread([this] { Run(); });
    return opened.get();
  }

  bool done() const override {
    return outcome_.wait_for(std::chrono::seconds(0)) == std::future_status::ready;
  }
  absl::Status Await() override { return std::shared_future(outcome_).get(); }

  Progress progress() const override {
    Progress progress;
    for (const std::shared_ptr<StatusBoard>& board : boards_) {
      const WarmingStatus status = board->Read();
      progress.items += status.items;
      progress.received += status.received;
      progress.no_room += status.no_room;
    }
    return progress;
  }

 private:
  void Run() {
    base::SetThreadName("slab-taker");
    const Time began = link_->now();
    bool all_open = false;
    const auto check = [&](Time silence) {
      if (!all_open) {
        all_open = true;
        link_->ForEach([&](Channel& channel) { all_open &= channel.open() || channel.ended(); });
        if (all_open) opened_.set_value(absl::OkStatus());
      }
      if (given_up_) return absl::CancelledError("the rest of the items were given up");
      return (all_open ? silence > kLongestSilence : link_->now() - began > kLongestOpening)
                 ? absl::DeadlineExceededError("the old process does not answer")
                 : absl::OkStatus();
    };
    absl::Status status = link_->Run(
        *NewPeerDialect(link_->channels(), {.by_name = true, .follows = false}), lines_, check);
    if (absl::IsAborted(status)) status = absl::AbortedError("the old process has died");
    std::string goodbye = status.ok() ? "peer bye\r\n" : "";
    Send(lines_.front(), goodbye);
    link_.reset();
    lines_.clear();
    if (!all_open) opened_.set_value(status);
    finished_.set_value(status);
  }

  std::vector<Line> lines_;
  std::vector<std::shared_ptr<StatusBoard>> boards_;
  std::unique_ptr<Link> link_;
  std::atomic<bool> given_up_{false};
  std::promise<absl::Status> opened_;
  std::promise<absl::Status> finished_;
  const std::shared_future<absl::Status> outcome_ = finished_.get_future();
  std::thread thread_;
};

}  // namespace

std::unique_ptr<Taker> Taker::Create(int socket, tenants::Registry& registry, Options options,
                                     base::Log& log) {
  return std::make_unique<TakerImpl>(socket, registry, std::move(options), log);
}

}  // namespace slabcached::peer
