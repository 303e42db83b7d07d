#include "server/protocol/access/pass.h"

#include <string>
#include <utility>

namespace slabcached::protocol {

Pass::Pass(Gate& gate, net::ConnectionInfo info)
    : gate_(gate), directory_(gate.directory()), connection_{std::move(info)} {
  if (connection_.info.inherited) return;
  const std::string& listener = connection_.info.tenant;
  const Entry* const entry = directory_->Find(listener.empty() ? kDefaultTenant : listener);
  if (entry == nullptr) return;
  NoteActive(cache::CurrentTick(gate.clock()));
  // A datagram is no connection, so it joins nothing.
  const bool udp = connection_.info.traits.udp;
  guest_ = !udp && listener.empty() && directory_->has_tenant_logins();
  if (!udp && !(guest_ ? entry->account->Receive(connection_, entry->max_connections)
                       : entry->account->Join(connection_, entry->max_connections))) {
    standing_ = Standing::kTooManyConnections;
    return;
  }
  standing_ = Standing::kWelcome;
  home_ = entry;
  UpdateAccess();
}

void Pass::Inherit(std::string_view home, bool guest, bool logged_in,
                   std::unique_ptr<OwnLogin> login) {
  home_ = directory_->Find(home);
  if (home_ == nullptr) return;
  NoteActive(cache::CurrentTick(gate_.clock()));
  guest_ = guest;
  guest ? home_->account->Receive(connection_, 0) : home_->account->Join(connection_, 0);
  standing_ = Standing::kWelcome;
  logged_in_ = logged_in;
  own_login_ = std::move(login);
  UpdateAccess();
}

Pass::~Pass() {
  if (home_ != nullptr && !info().traits.udp) home_->account->Leave(connection_);
}

void Pass::Renew() {
  std::shared_ptr<const Directory> directory = gate_.directory();
  const Entry* const home = directory->Find(tenant_name());
  if (home == nullptr || home->account != home_->account) return Revoke();
  home_ = home;
  directory_ = std::move(directory);
  UpdateAccess();
}

void Pass::UpdateAccess() {
  open_home_ = logged_in_ || !home_->needs_login ? home_ : nullptr;
  routes_ = info().tenant.empty() && !logged_in_ && directory_->has_prefixes() &&
            !gate_.settings().sasl && !gate_.settings().ascii_auth;
}

std::string_view Pass::tenant_name() const {
  return home_ == nullptr ? std::string_view() : home_->account->tenant().name();
}

bool Pass::offers_login() const {
  return home_->needs_login || (info().tenant.empty() && directory_->has_logins());
}

bool Pass::MayLogInTo(const Entry& entry) const {
  return !info().traits.udp && (info().tenant.empty() || entry.account == home_->account);
}

bool Pass::Join() {
  if (guest_) guest_ = !home_->account->Join(connection_, home_->max_connections);
  return !guest_;
}

void Pass::RememberLogin(std::string_view name, std::string_view password) {
  own_login_ = std::make_unique<OwnLogin>(OwnLogin{std::string(name), PasswordDigest(password)});
}

Standing Pass::LogIn(const Account& account) {
  const Entry* const entry = directory_->Find(account.tenant().name());
  if (entry == nullptr || entry->account.get() != &account) return Standing::kGone;
  if (entry != home_) {
    if (!entry->account->Join(connection_, entry->max_connections)) {
      return Standing::kTooManyConnections;
    }
    home_->account->Leave(connection_);
    home_ = entry;
    guest_ = false;
    // The gate wakes one account after another, so it can miss a connection that moves meanwhile.
    if (outdated()) info().wake();
  }
  if (!Join()) return Standing::kTooManyConnections;
  logged_in_ = true;
  UpdateAccess();
  return Standing::kWelcome;
}

const Entry* Pass::RouteByPrefix(std::string_view key) const {
  const Entry* const entry = directory_->FindByPrefix(key);
  if (entry == nullptr) return open_home_;
  return entry->needs_login ? nullptr : entry;
}

}  // namespace slabcached::protocol
