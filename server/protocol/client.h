// The command layer under all three protocols: which tenants one connection may reach, and its
// commands on them. For the connection's worker thread alone.
//
// A connection's home is its listener's tenant, or the one that it logged in to. Commands without a
// key concern the home alone. Only on the shared listener, before any login, do keys go to other
// tenants by prefix.

#ifndef SLABCACHED_SERVER_PROTOCOL_CLIENT_H_
#define SLABCACHED_SERVER_PROTOCOL_CLIENT_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>
#include <utility>

#include "cache/cache.h"
#include "server/net/session.h"
#include "server/protocol/account.h"
#include "server/protocol/context.h"
#include "server/protocol/directory.h"
#include "server/protocol/job.h"

namespace slabcached::protocol {

// Where a request goes. Valid during one turn.
struct Target {
  const Entry* entry = nullptr;  // Null if the connection may not go there.
  cache::Key key{};
};

class Client {
 public:
  enum class Standing : uint8_t { kWelcome, kTooManyConnections, kGone };

  Client(Context& context, net::ConnectionInfo info);
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;
  ~Client();

  // Reads the time and catches up with reconfigurations. No item may be pinned for it. Unless it
  // is welcome, nothing else may be called.
  Standing BeginTurn();

  Context& context() const { return context_; }
  const ServiceSettings& settings() const { return context_.settings(); }
  const net::ConnectionInfo& info() const { return connection_.info; }
  const std::shared_ptr<const Directory>& directory() const { return directory_; }
  cache::Caller caller() const { return caller_; }
  // Whether it has done a turn's worth of the work that neither requests nor replies show: copying
  // long values, or searching the whole pool for memory.
  bool overworked() const { return rewritten_bytes_ >= kRewrittenBytesPerTurn || found_no_memory_; }
  // Empty if it has no home.
  std::string_view tenant_name() const;

  const Entry& home() const { return *home_; }
  Account& account() const { return *home_->account; }
  Lane& lane(const Entry& entry) const { return entry.account->lane(caller_.lane); }
  // Whether nothing at all is served before a login.
  bool locked_out() const { return open_home_ == nullptr && !routes_; }
  // Whether its commands may change the whole process.
  bool alone() const { return directory_->entries().size() == 1; }
  bool offers_login() const;

  // Whether it is on the shared listener and has not logged in, though it could.
  bool is_guest() const { return info().tenant.empty() && !logged_in_ && directory_->has_logins(); }
  // A tenant's own listener leads to no other tenant.
  bool MayLogInTo(const Entry& entry) const;
  // Makes this account's tenant the home.
  Standing LogIn(const Account& account);

  // An empty key goes home.
  Target Route(std::string_view key) const {
    const Entry* const entry = routes_ && !key.empty() ? RouteByPrefix(key) : open_home_;
    if (entry == nullptr || key.empty()) return {entry};
    return {entry, entry->cache->Hash(key)};
  }

  cache::Tick Expiry(int64_t exptime) const {
    return exptime == 0 ? cache::kNever
                        : cache::ExpiryFromExptime(exptime, caller_.now, context_.clock());
  }
  // With CAS values turned off they all read 0.
  uint64_t ShownCas(uint64_t cas) const { return settings().cas_enabled ? cas : 0; }

  // As the cache's commands, for a target that has an entry.
  bool Get(const Target& target, cache::ItemVisitor visit) {
    if (target.entry->account->monitor().active()) [[unlikely]] {
      return Fetch(target, {}, [&visit](const cache::ItemView& item, const auto&) { visit(item); });
    }
    return target.entry->cache->Get(caller_, target.key, visit);
  }
  bool Fetch(const Target& target, const cache::FetchRequest& request, cache::FetchVisitor visit);
  cache::Result Store(const Target& target, cache::StoreRequest request);
  void RefuseTooLarge(const Target& target, cache::StoreMode mode);
  cache::Result Delete(const Target& target, cache::DeleteRequest request,
                       std::string_view command);
  cache::Result Arithmetic(const Target& target, cache::ArithmeticRequest request);
  // Of the home. False if flushing is turned off.
  bool Flush(int64_t exptime);
  void SetVerbosity(uint32_t level);

  Job* job() const { return job_.get(); }
  void set_job(std::unique_ptr<Job> job) { job_ = std::move(job); }

 private:
  static constexpr size_t kRewrittenBytesPerTurn = size_t{256} << 10;

  void NoteWork(const cache::Result& result, bool rewrites_value);
  const Entry* RouteByPrefix(std::string_view key) const;
  void FollowDirectory();
  void UpdateAccess();
  void HideCas(std::optional<uint64_t>& if_cas) const;

  Context& context_;
  std::shared_ptr<const Directory> directory_;
  const Entry* home_ = nullptr;       // The account that it has joined, in `directory_`.
  const Entry* open_home_ = nullptr;  // The same, or null if it still has to log in.
  cache::Caller caller_;
  size_t rewritten_bytes_ = 0;
  Standing standing_ = Standing::kGone;
  bool logged_in_ = false;
  bool routes_ = false;
  bool found_no_memory_ = false;
  std::unique_ptr<Job> job_;
  Connection connection_;
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_CLIENT_H_
