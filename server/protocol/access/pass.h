// Which tenants one connection may reach. For the connection's worker thread alone.
//
// A connection's home is its listener's tenant, or the one that it logged in to. Commands without a
// key concern the home alone. Only on the shared listener, before any login, do keys go to other
// tenants by prefix.
//
// Where logins lead to other tenants, a connection of the shared listener starts as a guest of
// `default`. It joins only with its first request that is no part of a login, so that `default`
// neither sees nor holds up other tenants' clients.

#ifndef SLABCACHED_SERVER_PROTOCOL_ACCESS_PASS_H_
#define SLABCACHED_SERVER_PROTOCOL_ACCESS_PASS_H_

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "cache/cache.h"
#include "server/net/interface/session.h"
#include "server/protocol/access/directory.h"
#include "server/protocol/access/gate.h"
#include "server/protocol/access/password.h"
#include "server/protocol/accounts/account.h"

namespace slabcached::protocol {

// Where a request goes. Valid during one turn.
struct Target {
  const Entry* entry = nullptr;  // Null if the connection may not go there.
  cache::Key key{};
};

enum class Standing : uint8_t { kWelcome, kTooManyConnections, kGone };

class Pass {
 public:
  // Joins the account of the listener's tenant, if it can. `gate` must outlive the pass.
  Pass(Gate& gate, net::ConnectionInfo info);
  Pass(const Pass&) = delete;
  Pass& operator=(const Pass&) = delete;
  ~Pass();

  Standing standing() const { return standing_; }
  Gate& gate() const { return gate_; }
  const net::ConnectionInfo& info() const { return connection_.info; }
  uint32_t worker() const { return worker_; }
  void set_worker(uint32_t worker) { worker_ = worker; }
  // Empty if it has no home.
  std::string_view tenant_name() const;

  // The rest is only for a pass that is welcome.

  // Whether the gate has a newer directory.
  bool outdated() const { return !gate_.IsCurrent(*directory_); }
  // Takes up that directory, which ends the life of every Target and Entry that the pass gave out.
  void Renew();
  void Revoke() { standing_ = Standing::kGone; }
  void NoteActive(cache::Tick now) {
    connection_.last_active.store(now, std::memory_order_relaxed);
  }

  const std::shared_ptr<const Directory>& directory() const { return directory_; }
  const Entry& home() const { return *home_; }
  bool home_is_open() const { return open_home_ != nullptr; }
  // Whether nothing at all is served before a login.
  bool locked_out() const { return open_home_ == nullptr && !routes_; }
  // Whether its commands may change the whole process.
  bool alone() const { return directory_->entries().size() == 1; }
  bool offers_login() const;

  // Whether it is on the shared listener and has not logged in, though it could.
  bool is_anonymous() const {
    return info().tenant.empty() && !logged_in_ && directory_->has_logins();
  }
  bool is_guest() const { return guest_; }
  // Ends its time as a guest. False if the home has too many connections.
  bool Join();
  // A tenant's own listener leads to no other tenant, and UDP has no logins.
  bool MayLogInTo(const Entry& entry) const;
  // Makes this account's tenant the home.
  Standing LogIn(const Account& account);

  struct OwnLogin {
    std::string name;
    PasswordDigest password;
  };
  void RememberLogin(std::string_view name, std::string_view password);
  // Null before a login.
  const OwnLogin* own_login() const { return own_login_.get(); }
  bool logged_in() const { return logged_in_; }
  // Gives an inherited connection the home that it had. As after a reload, it keeps its login and
  // is over no limit, but is gone if its tenant is.
  void Inherit(std::string_view home, bool guest, bool logged_in, std::unique_ptr<OwnLogin> login);

  // An empty key goes home.
  Target Route(std::string_view key) const {
    const Entry* const entry = routes_ && !key.empty() ? RouteByPrefix(key) : open_home_;
    if (entry == nullptr || key.empty()) return {entry};
    return {entry, entry->cache->Hash(key)};
  }

 private:
  const Entry* RouteByPrefix(std::string_view key) const;
  void UpdateAccess();

  Gate& gate_;
  std::shared_ptr<const Directory> directory_;
  const Entry* home_ = nullptr;       // The account that it has joined, in `directory_`.
  const Entry* open_home_ = nullptr;  // The same, or null if it still has to log in.
  Standing standing_ = Standing::kGone;
  bool logged_in_ = false;
  bool guest_ = false;
  bool routes_ = false;
  std::unique_ptr<const OwnLogin> own_login_;
  Connection connection_;
  uint32_t worker_ = connection_.info.worker;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_ACCESS_PASS_H_
