#include "server/peer/warmer.h"

#include <algorithm>
#include <atomic>
#include <csignal>
#include <thread>
#include <utility>

#include "base/thread_name.h"
#include "server/peer/sink/follow.h"

namespace slabcached::peer {
namespace {

using State = WarmingStatus::State;

// Clients commonly give up after some hundreds of milliseconds.
constexpr std::chrono::milliseconds kPatience{100};

void SetUpThread() {
  base::SetThreadName("slab-warmer");
  // OpenSSL writes without MSG_NOSIGNAL.
  sigset_t pipe;
  sigemptyset(&pipe);
  sigaddset(&pipe, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &pipe, nullptr);
}

}  // namespace

struct Warmer::Job {
  std::atomic<bool> over{false};
  std::jthread thread;
};

Warmer::Warmer(tenants::Registry& registry, uint32_t lane, std::string own_id, base::Log& log)
    : registry_(registry), lane_(lane), own_id_(std::move(own_id)), log_(log) {}

Warmer::~Warmer() { StopAll(); }

absl::Status Warmer::Start(const std::vector<std::string>& tenants, const Origin& origin,
                           bool at_start) {
  std::shared_ptr<const net::TlsClient> tls;
  if (origin.tls) {
    auto loaded = net::TlsClient::Load(origin.ca_cert, origin.cert);
    if (!loaded.ok()) return loaded.status();
    tls = *std::move(loaded);
  }
  if (tenants.size() > 1 && origin.token.empty()) {
    return absl::InvalidArgumentError("warming several tenants needs the source's admin token");
  }
  base::MutexLock lock(mutex_);
  jobs_.remove_if([](const Job& job) { return job.over.load(); });
  std::erase_if(entries_, [](const auto& entry) { return entry.second.tenant.expired(); });
  std::vector<std::shared_ptr<tenants::Tenant>> found;
  for (const std::string& name : tenants) {
    found.push_back(registry_.Find(name));
    if (found.back() == nullptr) return tenants::NoSuchTenant(name);
    if (found.back()->tiers().at(tenants::LowerTiers::kPeer) != nullptr) {
      return absl::AlreadyExistsError(name +
                                      " is being warmed already, or is still being upgraded");
    }
  }
  const auto terms = std::make_shared<Channel::Terms>(
      Channel::Terms{registry_, log_, lane_, std::make_shared<Inbox>(kPatience)});
  if (terms->inbox->doorbell().fd() < 0) return net::SystemError("cannot start to warm");
  Channels channels;
  for (const std::shared_ptr<tenants::Tenant>& tenant : found) {
    const std::shared_ptr<Channel> channel = Channel::Attach(channels.size(), tenant, terms);
    if (channel == nullptr) continue;
    channel->board()->Update([&](WarmingStatus& status) { status.from = origin.name; });
    entries_[tenant->name()] = {tenant, channel, channel->board(), at_start};
    channels.push_back(channel);
    log_.Info(tenant->name() + ": warming from " + origin.name);
  }
  Job& job = jobs_.emplace_back();
  job.thread = std::jthread([this, &job, origin, tls,
                             link = std::make_unique<Link>(terms, std::move(channels))]() mutable {
    SetUpThread();
    Follow(*link, origin, tls.get(), own_id_);
    link.reset();
    job.over = true;
  });
  return absl::OkStatus();
}

void Warmer::Stop(const std::vector<std::string>& tenants, std::string_view why) {
  std::vector<std::weak_ptr<Channel>> ending;
  {
    base::MutexLock lock(mutex_);
    for (const std::string& name : tenants) {
      const auto found = entries_.find(name);
      const auto channel = found != entries_.end() ? found->second.channel.lock() : nullptr;
      if (channel == nullptr) continue;
      channel->End(State::kEnded, why);
      ending.push_back(channel);
    }
  }
  // A channel first finishes dropping the copies that are in doubt.
  for (const std::weak_ptr<Channel>& channel : ending) {
    while (!channel.expired()) std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
}

void Warmer::StopAll() {
  base::MutexLock lock(mutex_);
  for (const auto& [name, entry] : entries_) {
    if (const auto channel = entry.channel.lock()) channel->End(State::kEnded, "it was told to");
  }
  jobs_.clear();
}

Warmer::Report Warmer::report() const {
  Report report;
  base::MutexLock lock(mutex_);
  for (const auto& [name, entry] : entries_) {
    if (!entry.tenant.expired()) report[name] = entry.board->Read();
  }
  return report;
}

std::vector<std::string> Warmer::active() const {
  std::vector<std::string> names;
  base::MutexLock lock(mutex_);
  for (const auto& [name, entry] : entries_) {
    if (!entry.channel.expired()) names.push_back(name);
  }
  return names;
}

double Warmer::StartShare() {
  base::MutexLock lock(mutex_);
  double items = 0;
  double done = 0;
  for (const auto& [name, entry] : entries_) {
    const WarmingStatus status = entry.board->Read();
    if (!entry.at_start || status.over() || !status.note.empty()) continue;
    if (status.state == State::kConnecting) return start_share_;
    items += static_cast<double>(status.items + 1);
    done += static_cast<double>(status.items + 1) * status.share();
  }
  start_share_ = std::max(start_share_, items == 0 ? 1 : done / items);
  return start_share_;
}

}  // namespace slabcached::peer
