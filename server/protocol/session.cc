#include "server/protocol/session.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "server/protocol/commands/direct_value.h"
#include "server/protocol/wire/format.h"
#include "server/protocol/wire/messages.h"

namespace slabcached::protocol {
namespace {

using Next = net::Progress::Next;

// A prime, so that connections that take turns regularly are all sampled.
constexpr uint32_t kTurnsPerLatencySample = 31;
// For each tenant: a client past its limit is told why, but silent ones take next to nothing.
constexpr uint32_t kMostAwaitingRefusal = 2;
// Errands may hold this many turns' replies, so they shrink with the tenant's room.
constexpr size_t kTurnsFetchedAhead = 16;
constexpr std::chrono::milliseconds kLookForRoom{4};
// Nothing wakes a datagram's session.
constexpr std::chrono::nanoseconds kLookForErrands = std::chrono::microseconds(500);

template <typename Parser, typename Request>
uint64_t CountRequests(Parser parser, Request& request, std::string_view input) {
  uint64_t count = 0;
  for (size_t at = 0; at < input.size() && parser.Parse(input, at, request); at = request.end) {
    ++count;
  }
  return count;
}

Protocols ProtocolsOf(const net::ListenerTraits& listener, const ServiceSettings& settings) {
  const std::array choices = {settings.protocols, Protocols::kAuto, Protocols::kAscii,
                              Protocols::kBinary};
  return choices[static_cast<size_t>(listener.protocol)];
}

}  // namespace

static_assert(sizeof(Session) <= 512, "every idle connection pays for a session");

struct Session::Turn {
  const Client& client;
  std::string_view input;
  net::Unread* unread;
  net::ReplyBuffer& out;
  size_t commands_left;  // Of those that -R allows.
  net::Progress progress{};
  size_t requests = 0;
  bool long_work = false;  // It has done something that can be a whole turn's work.
  bool throttled = false;  // It ends in a wait for a rate.
  bool paced = false;      // The request in hand is run on the pacer's credit.
  const Entry* last_served = nullptr;
  bool read_directly = false;  // Its last request's value went straight into the item.
  bool more_unread = false;    // More requests follow that value.

  size_t left() const { return input.size() - progress.consumed; }
  bool full() const { return out.full() || client.overworked(); }
  bool at_limit() const { return requests >= kRequestsPerTurn || commands_left == 0; }
  bool spent() const { return at_limit() || long_work || full(); }
  bool End(Next next) {
    progress.next = next;
    return false;
  }
};

Session::Session(Context& context, Workspace* workspaces, net::ConnectionInfo info)
    : workspace_(workspaces + info.worker),
      protocol_(ProtocolsOf(info.traits, context.settings())),
      client_(context, std::move(info)) {}

net::Progress Session::Run(std::string_view input, net::ReplyBuffer& out) {
  return RunTurn(input, nullptr, out);
}

net::Progress Session::RunWith(std::string_view input, net::Unread& unread, net::ReplyBuffer& out) {
  return RunTurn(input, &unread, out);
}

net::Progress Session::RunTurn(std::string_view input, net::Unread* unread, net::ReplyBuffer& out) {
  if (const Standing standing = client_.BeginTurn(); standing != Standing::kWelcome) {
    if (standing == Standing::kTooManyConnections) Write(out, kTooManyConnections, "\r\n");
    return {.consumed = input.size(), .next = Next::kClose};
  }
  std::optional<std::chrono::nanoseconds> start;
  if (++workspace_->turns % kTurnsPerLatencySample == 0) {
    start = client_.context().clock().Monotonic();
  }
  const size_t written_before = out.size();

  const uint32_t commands = client_.settings().requests_per_turn;
  Turn turn = {.client = client_,
               .input = input,
               .unread = unread,
               .out = out,
               .commands_left = commands != 0 ? commands : SIZE_MAX};
  while (Advance(turn)) {
  }

  if (turn.left() == 0 && !turn.more_unread && out.size() != written_before) client_.EndPipeline();
  if (errands_ != nullptr) [[unlikely]] {
    if (errands_->empty() || turn.progress.next == Next::kRead) errands_.reset();
    if (errands_ != nullptr) turn.progress.held = errands_->footprint();
  }
  turn.progress.heavy = client_.overworked();
  Lane& lane = client_.lane(client_.home());
  lane.bytes_read.Add(turn.progress.consumed);
  lane.bytes_written.Add(out.size() - written_before);
  if (turn.at_limit()) lane.yields.Add();
  if (start || turn.throttled || throttled_bytes_ != 0) NoteLatency(turn, start);
  return turn.progress;
}

void Session::NoteLatency(const Turn& turn, std::optional<std::chrono::nanoseconds> sampled_from) {
  const std::chrono::nanoseconds now = client_.context().clock().Monotonic();
  if (sampled_from && turn.last_served != nullptr) {
    client_.lane(*turn.last_served)
        .AddLatency(now - (throttled_bytes_ != 0 ? throttled_since_ : *sampled_from));
  }
  throttled_bytes_ -= std::min(throttled_bytes_, turn.progress.consumed);
  if (turn.throttled && throttled_bytes_ == 0) {
    throttled_bytes_ = turn.left();
    throttled_since_ = now;
  }
}

// Datagrams for all tenants share a port, so one that waits is charged to the tenant whose rate it
// waits for. The pass keeps that tenant's name alive.
std::string_view Session::tenant() const {
  if (throttled_bytes_ != 0 && client_.info().traits.udp) [[unlikely]] {
    const std::shared_ptr<Account> awaited = pacer_.awaited();
    const Entry* const entry =
        awaited ? client_.pass().directory()->Find(awaited->tenant().name()) : nullptr;
    if (entry != nullptr) return entry->account->tenant().name();
  }
  return client_.pass().tenant_name();
}

// Seats are counted by the tenant that is waited for, so that no neighbour can take them.
bool Session::MayLinger() {
  // An errand ends soon.
  if (seat_ || (errands_ != nullptr && throttled_bytes_ == 0 && client_.job() == nullptr))
    return true;
  const uint32_t most_departed = std::max(client_.settings().max_connections / 4, 1U);
  if (refused()) {
    const std::string& listener = client_.info().tenant;
    const Entry* const entry =
        client_.pass().directory()->Find(listener.empty() ? kDefaultTenant : listener);
    if (entry != nullptr) seat_ = entry->account->refused().TryTake(kMostAwaitingRefusal);
  } else if (client_.job() != nullptr) {
    seat_ = client_.pass().gate().departed().TryTake(most_departed);
  } else if (const std::shared_ptr<Account> awaited = pacer_.awaited()) {
    seat_ = awaited->departed().TryTake(most_departed);
  }
  return seat_ != nullptr;
}

void Session::MoveTo(uint32_t worker) {
  workspace_ = workspace_ - client_.pass().worker() + worker;
  client_.pass().set_worker(worker);
}

void Session::OnSecured() {
  if (!refused()) client_.account().lane(client_.pass().worker()).tls_sessions.Add();
}

void Session::OnAbandoned(std::string_view input) {
  const bool logging_in = client_.job() != nullptr;
  const std::shared_ptr<Account> account = logging_in ? client_.home().account : pacer_.awaited();
  const uint64_t count = protocol_ == Protocols::kAscii
                             ? CountRequests(text_.parser(), workspace_->text_requests[0], input)
                             : CountRequests(BinaryParser(), workspace_->binary_requests[0], input);
  if (account == nullptr || count == 0) return;
  const uint64_t untold =
      account->CountDroppedRequests(count, client_.context().clock().Monotonic());
  if (untold == 0) return;
  client_.pass().gate().log().Warning(
      Concat(account->tenant().name(), ": dropped ", untold, untold == 1 ? " request" : " requests",
             client_.info().traits.udp ? " by UDP that waited too long for "
                                       : " of clients that closed while they waited for ",
             logging_in ? "a login" : "max_requests_per_second", ", the last from ",
             client_.info().peer_address));
}

bool Session::Advance(Turn& turn) {
  if (to_skip_ != 0) return SkipValue(turn);
  if (client_.job() != nullptr) return RunJob(turn);
  if (turn.left() == 0) return turn.End(Next::kRead);
  if (turn.spent()) return turn.End(Next::kYield);
  if (protocol_ == Protocols::kAuto) {
    protocol_ = turn.input[0] == kRequestMagic ? Protocols::kBinary : Protocols::kAscii;
  }
  if (protocol_ == Protocols::kAscii) return RunBatch(text_, workspace_->text_requests, turn);
  BinaryCodec binary;
  return RunBatch(binary, workspace_->binary_requests, turn);
}

bool Session::SkipValue(Turn& turn) {
  const size_t skipped = std::min(to_skip_, turn.left());
  turn.progress.consumed += skipped;
  to_skip_ -= skipped;
  if (to_skip_ != 0) return turn.End(Next::kRead);
  turn.out.Append(std::exchange(held_reply_, {}));
  return true;
}

bool Session::RunJob(Turn& turn) {
  const std::optional<net::Progress> waiting = client_.job()->Run(turn.out);
  if (!waiting) {
    client_.set_job(nullptr);
    turn.long_work = true;
    return true;
  }
  if (waiting->next == Next::kRead) turn.progress.consumed = turn.input.size();
  turn.progress.delay = waiting->delay;
  return turn.End(waiting->next);
}

template <typename Parser, typename Request>
size_t Session::ParseAhead(Parser parser, std::span<Request> requests, const Turn& turn) {
  size_t count = 0;
  for (size_t at = turn.progress.consumed; count < requests.size() && at < turn.input.size();) {
    Request& request = requests[count];
    if (!parser.Parse(turn.input, at, request)) break;
    workspace_->targets[count++] = client_.pass().Route(request.key);
    at = request.end;
  }
  return count;
}

void Session::Prefetch(size_t count) const {
  size_t keyed = 0;
  for (size_t i = 0; i < count; ++i) {
    const Target& target = workspace_->targets[i];
    if (target.key.text.empty()) continue;
    workspace_->prefetch_caches[keyed] = target.entry->cache;
    workspace_->prefetch_keys[keyed++] = target.key;
  }
  cache::Cache::Prefetch({workspace_->prefetch_caches.data(), keyed},
                         {workspace_->prefetch_keys.data(), keyed});
}

// A login is for another tenant, so it is held to none of the limits of `default`.
template <typename Codec>
bool Session::Admit(const Codec& codec, const typename Codec::Request& request, size_t index,
                    size_t count, Turn& turn) {
  const Target& target = workspace_->targets[index];
  Pass& pass = client_.pass();
  if (pass.is_anonymous()) {
    const Purpose purpose = codec.PurposeOf(client_, request, target);
    if (purpose == Purpose::kLogin) return true;
    if (purpose == Purpose::kUnknown) {
      turn.progress.wanted = request.end - turn.progress.consumed;
      return turn.End(Next::kRead);
    }
  }
  if (!pass.Join()) {
    Write(turn.out, kTooManyConnections, "\r\n");
    return turn.End(Next::kClose);
  }
  return target.entry->max_requests_per_second == 0 || Pace(index, count, turn);
}

bool Session::Pace(size_t index, size_t count, Turn& turn) {
  const Entry* const entry = workspace_->targets[index].entry;
  size_t run = 1;
  while (index + run < count && workspace_->targets[index + run].entry == entry) ++run;
  turn.progress.delay = pacer_.Wait(*entry, run, client_.context().clock(), client_.lane(*entry));
  turn.throttled = turn.progress.delay.count() != 0;
  turn.paced = !turn.throttled;
  return turn.paced || turn.End(Next::kWait);
}

template <typename Codec>
bool Session::AwaitItem(const Codec& codec, const typename Codec::Request& request,
                        const Target& target, Turn& turn) {
  const tenants::Need need = Codec::NeedOf(request);
  if (need == tenants::Need::kNothing || request.key.empty() || !request.whole) return true;
  if (errands_ == nullptr) {
    if (!Errands::MayBeNeeded(client_.caller(), target, need)) return true;
    if (turn.out.limit() == net::ReplyBuffer::kLimitWithoutRoom &&
        Errands::IsLarge(client_.caller(), target)) {
      turn.progress.delay = kLookForRoom;
      return turn.End(Next::kWait);
    }
    errands_ = std::make_unique<Errands>(client_.context().clock(), client_.info().wake);
  }
  const Errands::State state = errands_->Prepare(client_.caller(), target, need);
  if (state == Errands::State::kReady) {
    client_.set_fetched(errands_->fetched());
    return true;
  }
  if (state == Errands::State::kSending) SendAhead(codec, turn);
  turn.progress.delay = errands_->patience();
  if (client_.info().traits.udp)
    turn.progress.delay = std::min(turn.progress.delay, kLookForErrands);
  return turn.End(Next::kWait);
}

template <typename Codec>
void Session::SendAhead(const Codec& codec, const Turn& turn) {
  auto parser = codec.parser();
  typename Codec::Request request;
  size_t at = turn.progress.consumed;
  for (size_t i = 0; i < kRequestsPerTurn && at < turn.input.size(); ++i, at = request.end) {
    if (!parser.Parse(turn.input, at, request) || !request.whole) break;
    const tenants::Need need = Codec::NeedOf(request);
    if (i == 0 || need == tenants::Need::kNothing || request.key.empty()) continue;
    const Target target = client_.pass().Route(request.key);
    if (target.entry != nullptr && !errands_->SendAhead(client_.caller(), target, need,
                                                        kTurnsFetchedAhead * turn.out.limit())) {
      break;
    }
  }
  errands_->Submit(client_.caller());
}

template <typename Codec>
std::optional<Step> Session::RunDirect(Codec& codec, typename Codec::Request request,
                                       const Target& target, Turn& turn) {
  const size_t missing = request.end - turn.input.size();
  // Where nothing is evicted, the old item's chunk may be the only room.
  if (missing < DirectValue::kSmallest || missing > DirectValue::kLargest ||
      target.entry == nullptr || request.value_size > target.entry->max_value_size ||
      !Codec::IsPlainSet(request) || !client_.context().registry().evicts() ||
      target.entry->account->monitor().active()) {
    return std::nullopt;
  }
  if (turn.unread == nullptr || turn.unread->size() < missing) {
    turn.progress.reads_itself = true;
    return std::nullopt;
  }
  turn.more_unread = turn.unread->size() > missing;
  DirectValue rest(*turn.unread, missing, Codec::kValueEnd);
  Codec::TakeAsWhole(request,
                     turn.input.substr(request.end - Codec::kValueEnd.size() - request.value_size));
  net::ReplyBuffer reply;
  client_.set_rest(&rest);
  const Step step = codec.Run(client_, request, target, reply);
  client_.set_rest(nullptr);
  turn.long_work = true;
  if (rest.state() == DirectValue::State::kUnread) {
    to_skip_ = missing;
    held_reply_ = reply.TakeAll();
    return step;
  }
  client_.lane(client_.home()).bytes_read.Add(missing);
  if (rest.state() == DirectValue::State::kBadEnd) {
    Codec::RefuseBadEnd(request, turn.out);
  } else if (rest.state() == DirectValue::State::kRead) {
    turn.read_directly = true;
    turn.out.Append(reply.TakeAll());
  }
  return rest.state() == DirectValue::State::kBroken ? Step::kClose : step;
}

// A client that sends a whole request before it reads must not be answered while it is sending.
template <typename Codec>
Step Session::RunPartial(Codec& codec, const typename Codec::Request& request, const Target& target,
                         Turn& turn) {
  if (const std::optional<Step> step = RunDirect(codec, request, target, turn)) return *step;
  net::ReplyBuffer reply;
  const Step step = codec.Run(client_, request, target, reply);
  if (step == Step::kNext) {
    to_skip_ = request.end - turn.input.size();
    held_reply_ = reply.TakeAll();
  } else if (!reply.empty()) {
    turn.out.Append(reply.TakeAll());
  }
  return step;
}

template <typename Codec>
bool Session::RunBatch(Codec& codec, std::span<typename Codec::Request> requests, Turn& turn) {
  const size_t count = ParseAhead(
      codec.parser(), requests.first(std::min(requests.size(), turn.commands_left)), turn);
  if (count == 0) return turn.End(Next::kRead);
  if (count > 1) Prefetch(count);
  const bool logged = client_.context().logs_commands();
  for (size_t i = 0; i < count && !turn.full(); ++i) {
    const typename Codec::Request& request = requests[i];
    const Target& target = workspace_->targets[i];
    const bool limited = target.entry != nullptr &&
                         (target.entry->max_requests_per_second != 0 || client_.pass().is_guest());
    if (limited && !Admit(codec, request, i, count, turn)) return false;
    const bool tiered =
        target.entry != nullptr && (target.entry->tiers->any() || errands_ != nullptr);
    if (tiered && !AwaitItem(codec, request, target, turn)) [[unlikely]] {
      return false;
    }

    const Step step = request.whole ? codec.Run(client_, request, target, turn.out)
                                    : RunPartial(codec, request, target, turn);
    if (tiered && errands_ != nullptr) [[unlikely]] {
      client_.set_fetched(nullptr);
      errands_->Next();
    }
    if (step == Step::kNeedValue) {
      turn.progress.wanted = request.end - turn.progress.consumed;
      return turn.End(Next::kRead);
    }
    if (logged) [[unlikely]] {
      typename Codec::Request run = request;
      if (turn.read_directly) Codec::TakeAsWhole(run, {});
      command_log_.Note(client_, run, turn.input.substr(turn.progress.consumed), step);
    }
    if (step == Step::kRestart && client_.job() != nullptr) [[unlikely]] {
      client_.job()->request = turn.input.substr(0, request.end).substr(turn.progress.consumed);
    }
    turn.progress.consumed =
        step == Step::kHeadOnly ? request.head_end : std::min(request.end, turn.input.size());
    ++turn.requests;
    turn.commands_left -= Codec::EndsCommand(request);
    if (limited && std::exchange(turn.paced, false)) pacer_.Spend();
    if (target.entry != nullptr) {
      client_.lane(*target.entry).requests.Add();
      turn.last_served = target.entry;
    }
    if (step == Step::kNext) continue;
    turn.long_work = true;  // As an operator command that moves a page.
    return step != Step::kClose || turn.End(Next::kClose);
  }
  return true;
}

}  // namespace slabcached::protocol
