#include "tests/cache/random_requests.h"

#include <algorithm>
#include <cstring>

#include "tests/cache/records.h"

namespace slabcached::cache {

size_t RandomRequests::ValueSize() {
  const uint64_t kind = random_.Below(100);
  if (kind < 3) return 0;
  if (kind < 50) return random_.Below(300);
  if (kind < 75) return 700;  // One common size, for a class to be learned.
  if (kind < 93) return random_.Below(6000);
  if (kind < 98) return random_.Below(max_value_size_);
  return max_value_size_ - 1 + random_.Below(3);
}

const std::string& RandomRequests::Value() {
  if (random_.Chance(0.2)) return value_ = std::to_string(random_.Next() >> random_.Below(64));
  if (random_.Chance(0.7)) return value_ = Record(1, random_.Next(), ValueSize());
  value_.resize(ValueSize());
  for (size_t at = 0; at < value_.size(); at += sizeof(uint64_t)) {
    // With their high bits set, the bytes are neither digits nor spaces.
    const uint64_t bytes = random_.Next() | 0x8080808080808080;
    std::memcpy(&value_[at], &bytes, std::min(sizeof bytes, value_.size() - at));
  }
  return value_;
}

Tick RandomRequests::Expiry() {
  const uint64_t kind = random_.Below(100);
  if (kind < 2) return kAlreadyExpired;
  if (kind < 15) return now_ + random_.Below(20);
  if (kind < 40) return ExpiryAfter(now_, 1 + random_.Below(200));
  return kNever;
}

FetchRequest RandomRequests::Fetch() {
  FetchRequest request;
  request.kind = static_cast<FetchRequest::Kind>(random_.Below(4));
  if (request.kind == FetchRequest::Kind::kPeek) return request;
  request.bump = random_.Chance(0.8);
  request.may_win = random_.Chance(0.6);
  request.binary_key = random_.Chance(0.1);
  if (request.kind != FetchRequest::Kind::kGet) {
    request.new_expiry = Expiry();
  } else if (request.may_win) {
    request.vivify = Maybe(0.4, Expiry());
    request.recache_before = Maybe<Tick>(0.4, now_ + random_.Below(1000));
    request.new_cas = NewCas();
  }
  return request;
}

StoreRequest RandomRequests::Store() {
  StoreRequest request;
  if (random_.Chance(0.4)) request.mode = static_cast<StoreMode>(random_.Below(5));
  request.value = Value();
  request.flags = Maybe<uint32_t>(0.5, random_.Next()).value_or(0);
  request.expiry = Expiry();
  request.if_cas = IfCas();
  request.new_cas = NewCas();
  request.invalidate = request.mode == StoreMode::kSet && random_.Chance(0.3);
  request.vivify = random_.Chance(0.3);
  request.binary_key = random_.Chance(0.1);
  return request;
}

DeleteRequest RandomRequests::Delete() {
  return {.if_cas = IfCas(),
          .invalidate = random_.Chance(0.4),
          .drop_value = random_.Chance(0.2),
          .new_expiry = Maybe(0.3, Expiry()),
          .new_cas = NewCas()};
}

ArithmeticRequest RandomRequests::Arithmetic() {
  ArithmeticRequest request{.decrement = random_.Chance(0.5),
                            .delta = random_.Next() >> random_.Below(64),
                            .new_cas = NewCas()};
  if (random_.Chance(0.3)) {
    request.vivify = Expiry();
    request.initial = random_.Next() >> random_.Below(64);
  } else {
    request.if_cas = IfCas();
    request.new_expiry = Maybe(0.3, Expiry());
  }
  return request;
}

Tuning RandomRequests::NewTuning() {
  return {.segmented = random_.Chance(0.7),
          .hot_percent = static_cast<uint32_t>(1 + random_.Below(30)),
          .warm_percent = static_cast<uint32_t>(1 + random_.Below(50)),
          .temporary_ttl = Maybe<uint32_t>(0.7, 61).value_or(0),
          .crawler = random_.Chance(0.8),
          .automove = random_.Chance(0.8),
          .learn_classes = random_.Chance(0.8),
          .compression = random_.Chance(0.8)};
}

}  // namespace slabcached::cache
