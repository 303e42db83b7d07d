#include "server/protocol/reports/dumps.h"

#include <chrono>
#include <map>
#include <optional>
#include <utility>

#include "server/protocol/wire/encoding.h"
#include "server/protocol/wire/format.h"

namespace slabcached::protocol {
namespace {

using cache::ItemView;

// Buckets and items together: about as much work as a turn of requests.
constexpr size_t kVisitsPerTurn = 1024;

class Walk : public Job {
 public:
  std::optional<net::Progress> Run(net::ReplyBuffer& out) final {
    size_t visits = 0;
    const auto visit = [&](const ItemView& item) {
      ++visits;
      if (classes_[item.info().class_id] && !satisfied()) Visit(item, out);
    };
    while (!satisfied() && cursor_->Step(client_.caller().now, visit)) {
      if (++visits >= kVisitsPerTurn || out.full()) {
        return net::Progress{.next = net::Progress::Next::kYield};
      }
    }
    Finish(out);
    return std::nullopt;
  }

 protected:
  Walk(Client& client, ClassSet classes)
      : client_(client), classes_(classes), cursor_(client.home().cache->NewCursor()) {}

  const Client& client() const { return client_; }

  int64_t UnixTime() const {
    return std::chrono::floor<std::chrono::seconds>(client_.context().clock().Wall()).count();
  }
  int64_t UnixExpiry(const cache::ItemInfo& info, int64_t never) const {
    if (info.expiry == cache::kNever) return never;
    // An expiry is rounded down to a tick, which must not show as a second less.
    const auto wall = cache::ExpiryToWall(info.expiry, client_.context().clock());
    return std::chrono::floor<std::chrono::seconds>(wall + kAlmostATick).count();
  }

 private:
  static constexpr std::chrono::milliseconds kAlmostATick{1000 / cache::kTicksPerSecond - 1};

  virtual void Visit(const ItemView& item, net::ReplyBuffer& out) = 0;
  virtual void Finish(net::ReplyBuffer& out) { Write(out, "END\r\n"); }
  virtual bool satisfied() const { return false; }

  Client& client_;
  const ClassSet classes_;
  const std::unique_ptr<cache::Cursor> cursor_;
};

class Metadump final : public Walk {
 public:
  Metadump(Client& client, ClassSet classes) : Walk(client, classes) {}

 private:
  void Visit(const ItemView& item, net::ReplyBuffer& out) override {
    const cache::ItemInfo& info = item.info();
    Write(out, "key=", UriEncode(item.key()), " exp=", UnixExpiry(info, -1),
          " la=", UnixTime() - info.idle_seconds, " cas=", client().ShownCas(info.cas),
          " fetch=", YesNo(info.fetched), " cls=", info.class_id, " size=", item.stored_size(),
          " flags=", info.flags, '\n');
  }
};

class Mgdump final : public Walk {
 public:
  Mgdump(Client& client, ClassSet classes) : Walk(client, classes) {}

 private:
  void Visit(const ItemView& item, net::ReplyBuffer& out) override {
    const std::string_view key = item.key();
    if (!item.info().binary_key && IsPlainWord(key)) return Write(out, "mg ", key, "\r\n");
    Write(out, "mg ");
    out.Commit(PutBase64(out.Reserve(Base64Size(key.size())), key));
    Write(out, " b\r\n");
  }
  void Finish(net::ReplyBuffer& out) override { Write(out, "EN\r\n"); }
};

class Cachedump final : public Walk {
 public:
  Cachedump(Client& client, cache::ClassId class_id, uint32_t limit)
      : Walk(client, ClassSet().set(class_id)), limit_(limit) {}

 private:
  static constexpr size_t kMaxBytes = size_t{2} << 20;

  void Visit(const ItemView& item, net::ReplyBuffer& out) override {
    if (!IsPlainWord(item.key())) return;
    const size_t before = out.size();
    Write(out, "ITEM ", item.key(), " [", item.info().size, " b; ", UnixExpiry(item.info(), 0),
          " s]\r\n");
    bytes_ += out.size() - before;
    ++items_;
  }
  bool satisfied() const override {
    return bytes_ >= kMaxBytes || (limit_ != 0 && items_ >= limit_);
  }

  const uint32_t limit_;
  uint32_t items_ = 0;
  size_t bytes_ = 0;
};

class SizesCount final : public Walk {
 public:
  SizesCount(Client& client, StatsReply reply)
      : Walk(client, ClassSet().set()),
        reply_(std::move(reply)),
        tracked_(client.pass().directory()->reported().contains("track_sizes")) {}

 private:
  static constexpr size_t kStep = 32;

  void Visit(const ItemView& item, net::ReplyBuffer&) override {
    ++counts_[(item.stored_size() + kStep - 1) / kStep * kStep];
  }
  void Finish(net::ReplyBuffer& out) override {
    StatList stats;
    // memcached has this line only without -o track_sizes, and with that only sizes are expected.
    if (!tracked_) stats.Add("sizes_status", "enabled");
    for (const auto& [size, count] : counts_) stats.Add(Concat(size), count);
    reply_(stats, out);
  }

  const StatsReply reply_;
  const bool tracked_;
  std::map<size_t, uint64_t> counts_;
};

}  // namespace

std::unique_ptr<Job> NewMetadump(Client& client, ClassSet classes) {
  return std::make_unique<Metadump>(client, classes);
}

std::unique_ptr<Job> NewMgdump(Client& client, ClassSet classes) {
  return std::make_unique<Mgdump>(client, classes);
}

std::unique_ptr<Job> NewCachedump(Client& client, cache::ClassId class_id, uint32_t limit) {
  return std::make_unique<Cachedump>(client, class_id, limit);
}

std::unique_ptr<Job> NewSizesCount(Client& client, StatsReply reply) {
  return std::make_unique<SizesCount>(client, std::move(reply));
}

}  // namespace slabcached::protocol
