// How other threads reach a worker and its connections. Safe from any thread.

#ifndef SLABCACHED_SERVER_NET_WORKERS_MAILBOX_H_
#define SLABCACHED_SERVER_NET_WORKERS_MAILBOX_H_

#include <cstdint>
#include <latch>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "base/mutex.h"
#include "server/net/sockets/doorbell.h"
#include "server/net/sockets/listener.h"
#include "server/net/workers/connection.h"
#include "server/net/workers/intermission.h"
#include "server/net/workers/loads.h"

namespace slabcached::net {

class Mailbox {
 public:
  struct Mail {
    std::vector<Accepted> arrivals;
    absl::flat_hash_set<uint64_t> wakes;
    std::optional<Listeners> udp;
    std::vector<ConnectionState> inherited;
    std::shared_ptr<std::latch> all_in;
    std::shared_ptr<Intermission> intermission;
    bool stop = false;
  };

  int fd() const { return doorbell_.fd(); }

  template <typename Edit>
  void Post(Edit edit) {
    base::MutexLock lock(mutex_);
    edit(mail_);
    takes_moves_ &= mail_.intermission == nullptr && !mail_.stop;
    Ring();
  }

  // For another worker. False once this one has been told to stand still or stop, when a connection
  // in the mail would be lost.
  bool Offer(Accepted& moving) {
    base::MutexLock lock(mutex_);
    if (!takes_moves_) return false;
    mail_.arrivals.push_back(std::move(moving));
    Ring();
    return true;
  }
  void Reopen() {
    base::MutexLock lock(mutex_);
    takes_moves_ = mail_.intermission == nullptr && !mail_.stop;
  }

  Mail Take() {
    base::MutexLock lock(mutex_);
    doorbell_.Silence();
    rung_ = false;
    return std::exchange(mail_, {});
  }

 private:
  void Ring() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    if (!std::exchange(rung_, true)) doorbell_.Ring();
  }

  const Doorbell doorbell_;
  base::Mutex mutex_;
  Mail mail_ ABSL_GUARDED_BY(mutex_);
  bool rung_ ABSL_GUARDED_BY(mutex_) = false;
  bool takes_moves_ ABSL_GUARDED_BY(mutex_) = true;
};

// Where a connection is now. It outlives the connection, as does a session's `wake`.
class Whereabouts {
 public:
  // A wake that goes to the old place is not lost: a session runs when it arrives.
  void Set(std::shared_ptr<Mailbox> mailbox, uint64_t id) {
    base::MutexLock lock(mutex_);
    mailbox_ = std::move(mailbox);
    id_ = id;
  }
  void Wake() {
    base::MutexLock lock(mutex_);
    mailbox_->Post([id = id_](Mailbox::Mail& mail) { mail.wakes.insert(id); });
  }

 private:
  base::Mutex mutex_;  // Taken before a mailbox's.
  std::shared_ptr<Mailbox> mailbox_ ABSL_GUARDED_BY(mutex_);
  uint64_t id_ ABSL_GUARDED_BY(mutex_) = 0;
};

// What the workers of one server know of each other.
struct Crew {
  explicit Crew(size_t workers) : loads(workers) {
    while (mailboxes.size() < workers) mailboxes.push_back(std::make_shared<Mailbox>());
  }

  std::vector<std::shared_ptr<Mailbox>> mailboxes;
  Loads loads;
};

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_WORKERS_MAILBOX_H_
