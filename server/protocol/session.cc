#include "server/protocol/session.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "server/protocol/wire/format.h"
#include "server/protocol/wire/messages.h"

namespace slabcached::protocol {
namespace {

using Next = net::Progress::Next;

// With Turn::full, this bounds how long other connections wait for the worker.
constexpr size_t kRequestsPerTurn = 512;
// A prime, so that connections that take turns regularly are all sampled.
constexpr uint32_t kTurnsPerLatencySample = 31;

}  // namespace

static_assert(sizeof(Session) <= 512, "every idle connection pays for a session");

struct Session::Turn {
  const Client& client;
  std::string_view input;
  net::ReplyBuffer& out;
  net::Progress progress{};
  size_t requests = 0;
  const Entry* last_served = nullptr;

  size_t left() const { return input.size() - progress.consumed; }
  bool full() const { return out.full() || client.overworked(); }
  bool spent() const { return requests >= kRequestsPerTurn || full(); }
  bool End(Next next) {
    progress.next = next;
    return false;
  }
};

Session::Session(Context& context, Workspace& workspace, net::ConnectionInfo info)
    : workspace_(workspace),
      protocol_(context.settings().protocols),
      client_(context, std::move(info)) {}

net::Progress Session::Run(std::string_view input, net::ReplyBuffer& out) {
  if (const Standing standing = client_.BeginTurn(); standing != Standing::kWelcome) {
    if (standing == Standing::kTooManyConnections) Write(out, kTooManyConnections, "\r\n");
    return {.consumed = input.size(), .next = Next::kClose};
  }
  const base::Clock& clock = client_.context().clock();
  const bool sampled = ++workspace_.turns % kTurnsPerLatencySample == 0;
  const std::chrono::nanoseconds start = sampled ? clock.Monotonic() : std::chrono::nanoseconds();
  const size_t written_before = out.size();

  Turn turn = {.client = client_, .input = input, .out = out};
  while (Advance(turn)) {
  }

  turn.progress.heavy = client_.overworked();
  Lane& lane = client_.lane(client_.home());
  lane.bytes_read.Add(turn.progress.consumed);
  lane.bytes_written.Add(out.size() - written_before);
  if (turn.progress.next == Next::kYield) lane.yields.Add();
  if (sampled && turn.last_served != nullptr) {
    client_.lane(*turn.last_served).AddLatency(clock.Monotonic() - start);
  }
  return turn.progress;
}

bool Session::Advance(Turn& turn) {
  if (to_skip_ != 0) return SkipValue(turn);
  if (client_.job() != nullptr) return RunJob(turn);
  if (turn.left() == 0) return turn.End(Next::kRead);
  if (turn.spent()) return turn.End(Next::kYield);
  if (protocol_ == Protocols::kAuto) {
    protocol_ = turn.input[0] == kRequestMagic ? Protocols::kBinary : Protocols::kAscii;
  }
  if (protocol_ == Protocols::kAscii) return RunBatch(text_, workspace_.text_requests, turn);
  BinaryCodec binary;
  return RunBatch(binary, workspace_.binary_requests, turn);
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
    turn.requests = kRequestsPerTurn;  // A job's share of work is a whole turn's.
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
    workspace_.targets[count++] = client_.pass().Route(request.key);
    at = request.end;
  }
  return count;
}

void Session::Prefetch(size_t count) const {
  size_t keyed = 0;
  for (size_t i = 0; i < count; ++i) {
    const Target& target = workspace_.targets[i];
    if (target.key.text.empty()) continue;
    workspace_.prefetch_caches[keyed] = target.entry->cache;
    workspace_.prefetch_keys[keyed++] = target.key;
  }
  cache::Cache::Prefetch({workspace_.prefetch_caches.data(), keyed},
                         {workspace_.prefetch_keys.data(), keyed});
}

bool Session::Admit(size_t index, size_t count, Turn& turn) {
  const Entry* const entry = workspace_.targets[index].entry;
  size_t run = 1;
  while (index + run < count && workspace_.targets[index + run].entry == entry) ++run;
  turn.progress.delay = pacer_.Wait(*entry, run, client_.context().clock(), client_.lane(*entry));
  return turn.progress.delay.count() == 0 || turn.End(Next::kWait);
}

// A client that sends a whole request before it reads must not be answered while it is sending.
template <typename Codec>
Step Session::RunPartial(Codec& codec, const typename Codec::Request& request, const Target& target,
                         Turn& turn) {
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
  const size_t count = ParseAhead(codec.parser(), requests, turn);
  if (count == 0) return turn.End(Next::kRead);
  if (count > 1) Prefetch(count);
  for (size_t i = 0; i < count && !turn.full(); ++i) {
    const typename Codec::Request& request = requests[i];
    const Target& target = workspace_.targets[i];
    const bool paced = target.entry != nullptr && target.entry->max_requests_per_second != 0;
    if (paced && !Admit(i, count, turn)) return false;

    const Step step = request.whole ? codec.Run(client_, request, target, turn.out)
                                    : RunPartial(codec, request, target, turn);
    if (step == Step::kNeedValue) {
      turn.progress.wanted = request.end - turn.progress.consumed;
      return turn.End(Next::kRead);
    }
    turn.progress.consumed =
        step == Step::kHeadOnly ? request.head_end : std::min(request.end, turn.input.size());
    ++turn.requests;
    if (paced) pacer_.Spend();
    if (target.entry != nullptr) {
      client_.lane(*target.entry).requests.Add();
      turn.last_served = target.entry;
    }
    if (step == Step::kNext) continue;
    // An operator command, such as one that moves a page, can be a whole turn's work.
    turn.requests = kRequestsPerTurn;
    return step != Step::kClose || turn.End(Next::kClose);
  }
  return true;
}

}  // namespace slabcached::protocol
