#include "server/protocol/client.h"

#include <algorithm>

#include "server/protocol/format.h"

namespace slabcached::protocol {

Client::Client(Context& context, net::ConnectionInfo info)
    : context_(context), directory_(context.directory()), connection_{std::move(info)} {
  const std::string& listener = connection_.info.tenant;
  const Entry* const entry = directory_->Find(listener.empty() ? kDefaultTenant : listener);
  if (entry == nullptr) return;
  connection_.last_active = cache::CurrentTick(context.clock());
  if (!entry->account->Join(connection_, entry->max_connections)) {
    standing_ = Standing::kTooManyConnections;
    return;
  }
  standing_ = Standing::kWelcome;
  home_ = entry;
  UpdateAccess();
}

Client::~Client() {
  job_.reset();
  if (home_ != nullptr) account().Leave(connection_);
}

Client::Standing Client::BeginTurn() {
  if (standing_ == Standing::kWelcome && !context_.IsCurrent(*directory_)) [[unlikely]] {
    FollowDirectory();
  }
  if (standing_ != Standing::kWelcome) return standing_;
  caller_ = home_->cache->Now(info().worker);
  rewritten_bytes_ = 0;
  found_no_memory_ = false;
  connection_.last_active.store(caller_.now, std::memory_order_relaxed);
  return standing_;
}

void Client::FollowDirectory() {
  std::shared_ptr<const Directory> directory = context_.directory();
  const Entry* const home = directory->Find(tenant_name());
  if (home == nullptr || home->account != home_->account) {
    standing_ = Standing::kGone;
    return;
  }
  const bool was_open = open_home_ != nullptr;
  home_ = home;
  directory_ = std::move(directory);
  UpdateAccess();
  // A watch or a dump must not outlast the right to it.
  if (job_ && was_open && open_home_ == nullptr) standing_ = Standing::kGone;
}

void Client::UpdateAccess() {
  open_home_ = logged_in_ || !home_->needs_login ? home_ : nullptr;
  routes_ = info().tenant.empty() && !logged_in_ && directory_->has_prefixes() &&
            !settings().sasl && !settings().ascii_auth;
}

std::string_view Client::tenant_name() const {
  return home_ == nullptr ? std::string_view() : account().tenant().name();
}

bool Client::offers_login() const {
  return home_->needs_login || (info().tenant.empty() && directory_->has_logins());
}

bool Client::MayLogInTo(const Entry& entry) const {
  return info().tenant.empty() || entry.account == home_->account;
}

Client::Standing Client::LogIn(const Account& account) {
  const Entry* const entry = directory_->Find(account.tenant().name());
  if (entry == nullptr || entry->account.get() != &account) return Standing::kGone;
  if (entry != home_) {
    if (!entry->account->Join(connection_, entry->max_connections)) {
      return Standing::kTooManyConnections;
    }
    home_->account->Leave(connection_);
    home_ = entry;
  }
  logged_in_ = true;
  UpdateAccess();
  return Standing::kWelcome;
}

const Entry* Client::RouteByPrefix(std::string_view key) const {
  const Entry* const entry = directory_->FindByPrefix(key);
  if (entry == nullptr) return open_home_;
  return entry->needs_login ? nullptr : entry;
}

void Client::NoteWork(const cache::Result& result, bool rewrites_value) {
  if (rewrites_value) rewritten_bytes_ += result.size;
  found_no_memory_ |= result.outcome == cache::Outcome::kNoMemory;
}

// With CAS values turned off nothing matches, as in memcached.
void Client::HideCas(std::optional<uint64_t>& if_cas) const {
  if (if_cas && !settings().cas_enabled) if_cas = 0;
}

bool Client::Fetch(const Target& target, const cache::FetchRequest& request,
                   cache::FetchVisitor visit) {
  cache::Cache& cache = *target.entry->cache;
  Monitor& monitor = target.entry->account->monitor();
  if (!monitor.active() || request.kind == cache::FetchRequest::Kind::kPeek) [[likely]] {
    return cache.Fetch(caller_, target.key, request, visit);
  }
  std::optional<cache::ItemInfo> found;
  const bool shown =
      cache.Fetch(caller_, target.key, request,
                  [&](const cache::ItemView& item, const cache::FetchEffect& effect) {
                    if (!effect.created) found = item.info();
                    visit(item, effect);
                  });
  monitor.OnFetch(info().fd, target.key.text, found ? &*found : nullptr);
  return shown;
}

cache::Result Client::Store(const Target& target, cache::StoreRequest request) {
  HideCas(request.if_cas);
  const cache::Result result = target.entry->cache->Store(caller_, target.key, request);
  NoteWork(result,
           request.mode == cache::StoreMode::kAppend || request.mode == cache::StoreMode::kPrepend);
  if (Monitor& monitor = target.entry->account->monitor(); monitor.active()) [[unlikely]] {
    monitor.OnStore(info().fd, target.key.text, request, result, caller_.now);
  }
  return result;
}

void Client::RefuseTooLarge(const Target& target, cache::StoreMode mode) {
  target.entry->cache->RefuseTooLarge(caller_, target.key, mode);
  target.entry->account->monitor().OnStore(info().fd, target.key.text, {.mode = mode},
                                           {.outcome = cache::Outcome::kTooLarge}, caller_.now);
}

cache::Result Client::Delete(const Target& target, cache::DeleteRequest request,
                             std::string_view command) {
  HideCas(request.if_cas);
  const cache::Result result = target.entry->cache->Delete(caller_, target.key, request);
  NoteWork(result, request.invalidate);
  if (Monitor& monitor = target.entry->account->monitor(); monitor.active()) [[unlikely]] {
    monitor.OnDelete(info().fd, target.key.text, command, result);
  }
  return result;
}

cache::Result Client::Arithmetic(const Target& target, cache::ArithmeticRequest request) {
  HideCas(request.if_cas);
  const cache::Result result = target.entry->cache->Arithmetic(caller_, target.key, request);
  NoteWork(result, false);
  return result;
}

bool Client::Flush(int64_t exptime) {
  if (!settings().flush_enabled) return false;
  home_->cache->Flush(caller_, exptime > 0 ? Expiry(exptime) : cache::kAlreadyExpired);
  return true;
}

// The command always succeeds, but one tenant among several does not set the process's log level.
void Client::SetVerbosity(uint32_t level) {
  constexpr uint32_t kHighestLevel = 2;
  level = std::min(level, kHighestLevel);
  account().Note("verbosity", Concat(level));
  if (alone() && context_.hooks().set_verbosity) {
    context_.hooks().set_verbosity(static_cast<int>(level));
  }
}

}  // namespace slabcached::protocol
