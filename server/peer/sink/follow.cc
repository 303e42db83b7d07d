#include "server/peer/sink/follow.h"

#include <algorithm>
#include <utility>

#include "server/peer/sink/dialer.h"

namespace slabcached::peer {
namespace {

using State = WarmingStatus::State;
using std::chrono::seconds;

// A source that is silent for this long may be cut off, and taking writes all the same. If it has
// taken none lately, its clients have left, and the copies are worth more than the doubt.
constexpr seconds kLongestLag{2};
constexpr seconds kLately{30};
// Of silence, and then of trying to reach it again.
constexpr seconds kLongestAbsence{30};
constexpr std::chrono::milliseconds kFirstRest{100};
constexpr seconds kLongestRest{4};

class Follower {
 public:
  Follower(Link& link, const Origin& origin, const net::TlsClient* tls, const std::string& own_id)
      : link_(link), origin_(origin), tls_(tls), own_id_(own_id) {}

  void Run() {
    Time rest = kFirstRest;
    Time last_contact = link_.now();
    while (link_.wanted()) {
      const Time began = link_.now();
      const absl::Status status = Connect();
      if (status.ok()) return;
      const std::string cause(status.message());
      if (std::exchange(talked_, false)) {
        last_contact = link_.now();
        if (last_contact - began > kLongestRest) rest = kFirstRest;
      }
      const bool hopeless = absl::IsFailedPrecondition(status);
      if (hopeless || absl::IsDataLoss(status)) Doubt(cause);
      if (hopeless || link_.now() - last_contact > kLongestAbsence) {
        const bool gone = reached_ && !hopeless;
        link_.ForEach([&](Channel& channel) {
          channel.End(gone ? State::kEnded : State::kFailed, gone ? "the source is gone" : cause);
        });
      }
      link_.ForEach([&](Channel& channel) { channel.Interrupt(cause); });
      link_.Rest(rest);
      rest = std::min<Time>(2 * rest, kLongestRest);
    }
  }

 private:
  void Doubt(const std::string& cause) {
    link_.ForEach([&](Channel& channel) { channel.Doubt(cause); });
  }

  absl::StatusOr<Greeted> DialOnce() {
    return Dial(origin_, tls_, [this, since = link_.now()] {
      link_.RestIfLate(since);
      link_.Tend();
      return link_.wanted();
    });
  }

  absl::Status Connect() {
    absl::StatusOr<Greeted> first = DialOnce();
    if (!first.ok()) return first.status();
    // The address of a service leads here once this server is ready.
    if (first->server_id == own_id_) return absl::UnavailableError("that is this very server");
    if (!link_.wanted()) return absl::OkStatus();
    if (reached_) Doubt("it was out of reach, and may have changed meanwhile");
    std::vector<Line> lines;
    lines.push_back(std::move(first->line));
    const std::unique_ptr<Dialect> dialect =
        first->server_id.empty()
            ? NewMemcachedDialect(link_.channels().front(), origin_.bytes_per_second)
            : NewPeerDialect(link_.channels(), {.by_name = !origin_.token.empty(),
                                                .bytes_per_second = origin_.bytes_per_second});
    while (lines.size() < dialect->pipes().size()) {
      absl::StatusOr<Greeted> another = DialOnce();
      if (!another.ok()) return another.status();
      lines.push_back(std::move(another->line));
    }
    reached_ = talked_ = true;
    return link_.Run(*dialect, lines, [this](Time silence) { return Judge(silence); });
  }

  absl::Status Judge(Time silence) {
    if (silence < kLongestLag) return absl::OkStatus();
    bool was_busy = false;
    link_.ForEach([&](Channel& channel) {
      was_busy |= channel.last_change() > link_.now() - silence - kLately;
    });
    if (was_busy) return absl::DataLossError("it has fallen silent while it was taking writes");
    return silence < kLongestAbsence ? absl::OkStatus()
                                     : absl::UnavailableError("it does not answer");
  }

  Link& link_;
  const Origin& origin_;
  const net::TlsClient* const tls_;
  const std::string& own_id_;
  bool reached_ = false;  // Ever.
  bool talked_ = false;   // In this try.
};

}  // namespace

void Follow(Link& link, const Origin& origin, const net::TlsClient* tls,
            const std::string& own_id) {
  Follower(link, origin, tls, own_id).Run();
}

}  // namespace slabcached::peer
