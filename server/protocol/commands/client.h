// One connection's commands, under all three protocols. They run on the tenants that its pass leads
// to. For the connection's worker thread alone.

#ifndef SLABCACHED_SERVER_PROTOCOL_COMMANDS_CLIENT_H_
#define SLABCACHED_SERVER_PROTOCOL_COMMANDS_CLIENT_H_

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>
#include <utility>

#include "cache/cache.h"
#include "server/net/interface/session.h"
#include "server/protocol/access/directory.h"
#include "server/protocol/access/pass.h"
#include "server/protocol/accounts/account.h"
#include "server/protocol/commands/context.h"
#include "server/protocol/commands/job.h"

namespace slabcached::protocol {

class Client {
 public:
  Client(Context& context, net::ConnectionInfo info);
  Client(const Client&) = delete;
  Client& operator=(const Client&) = delete;

  // Reads the time and catches up with reconfigurations. No item may be pinned for it. Unless it
  // is welcome, nothing else may be called.
  Standing BeginTurn();

  Context& context() const { return context_; }
  const ServiceSettings& settings() const { return context_.settings(); }
  Pass& pass() { return pass_; }
  const Pass& pass() const { return pass_; }
  const net::ConnectionInfo& info() const { return pass_.info(); }
  const Entry& home() const { return pass_.home(); }
  Account& account() const { return *home().account; }
  Lane& lane(const Entry& entry) const { return entry.account->lane(caller_.lane); }
  // It has been answered in full, or has paused.
  void EndPipeline() { pipelined_bytes_ = 0; }
  cache::Caller caller() const { return caller_; }
  // Whether it has done a turn's worth of the work that neither requests nor replies show: copying
  // long values, or searching the whole pool for memory.
  bool overworked() const { return rewritten_bytes_ >= kRewrittenBytesPerTurn || found_no_memory_; }

  cache::Tick Expiry(int64_t exptime) const {
    return exptime == 0 ? cache::kNever
                        : cache::ExpiryFromExptime(exptime, caller_.now, context_.clock());
  }
  // With CAS values turned off they all read 0.
  uint64_t ShownCas(uint64_t cas) const { return settings().cas_enabled ? cas : 0; }

  // As the cache's commands, for a target that has an entry.
  bool Get(const Target& target, cache::ItemVisitor visit) {
    if (fetched_ != nullptr || Monitored(*target.entry)) [[unlikely]] {
      return Fetch(target, {}, [&visit](const cache::ItemView& item, const auto&) { visit(item); });
    }
    return target.entry->cache->Get(caller_, target.key, visit);
  }
  bool Fetch(const Target& target, cache::FetchRequest request, cache::FetchVisitor visit);
  cache::Result Store(const Target& target, cache::StoreRequest request);
  void RefuseTooLarge(const Target& target, cache::StoreMode mode);
  cache::Result Delete(const Target& target, cache::DeleteRequest request,
                       std::string_view command);
  cache::Result Arithmetic(const Target& target, cache::ArithmeticRequest request);
  // Of the home. False if flushing is turned off.
  bool Flush(int64_t exptime);
  void SetVerbosity(uint32_t level);

  // What a lower tier has fetched for the command that runs next.
  void set_fetched(const cache::FetchedValue* fetched) { fetched_ = fetched; }

  // The end of the value of the set that runs next.
  void set_rest(cache::Inflow* rest) { rest_ = rest; }

  Attachment* attachment() const { return attachment_.get(); }
  void set_attachment(std::unique_ptr<Attachment> attachment) {
    attachment_ = std::move(attachment);
  }
  Job* job() const { return job_.get(); }
  void set_job(std::unique_ptr<Job> job) { job_ = std::move(job); }

 private:
  static constexpr size_t kRewrittenBytesPerTurn = size_t{256} << 10;

  // Whether the monitor is to hear of the command that runs next.
  bool Monitored(const Entry& entry) const {
    const Monitor& monitor = entry.account->monitor();
    return monitor.active() && !monitor.PassesOver(lane(entry).lots);
  }
  void SampleWrite(const Target& target, size_t value_bytes) const;
  void NoteWork(const cache::Result& result, bool rewrites_value);
  void RenewPass();
  void HideCas(std::optional<uint64_t>& if_cas) const;

  Context& context_;
  cache::Caller caller_;
  uint32_t pipelined_bytes_ = 0;
  size_t rewritten_bytes_ = 0;
  bool found_no_memory_ = false;
  const cache::FetchedValue* fetched_ = nullptr;
  cache::Inflow* rest_ = nullptr;
  Pass pass_;
  std::unique_ptr<Attachment> attachment_;
  std::unique_ptr<Job> job_;  // After the pass, which keeps alive what a job refers to.
};

}  // namespace slabcached::protocol

#endif  // SLABCACHED_SERVER_PROTOCOL_COMMANDS_CLIENT_H_
