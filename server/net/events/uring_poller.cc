// The kernel never keeps a pointer into a handler's memory past a submission: it receives into this
// poller's own buffers, and sends never wait. So a handler can go at once, and what is still in
// flight for it is recognised by its slot's generation, and ignored.

#include <liburing.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include <algorithm>
#include <bit>
#include <utility>
#include <vector>

#include "base/check.h"
#include "server/net/events/poller.h"
#include "server/net/sockets/descriptor.h"

namespace slabcached::net {
namespace {

constexpr unsigned kSubmissions = 512;
constexpr unsigned kCompletions = 2048;
constexpr unsigned kBuffers = 256;
// An odd number of cache lines, so that the buffers' starts do not compete for one cache set.
constexpr size_t kBufferStride = kBulkRead + 192;
constexpr size_t kBufferRingBytes = kBuffers * sizeof(io_uring_buf);
constexpr size_t kMappedBytes = kBufferRingBytes + kBuffers * kBufferStride;

enum class Operation : uint8_t { kReceive, kPollIn, kPollOut, kSend, kCancel };

// A request's user_data.
struct Tag {
  uint32_t slot : 24;
  uint32_t operation : 8;
  uint32_t generation;
};

struct Completion {
  Tag tag;
  int32_t result;
  uint32_t flags;
};

class UringPoller final : public Poller {
 public:
  ~UringPoller() override {
    if (has_ring_) {
      // The ring is torn down in the background; without buffers it cannot touch our memory.
      io_uring_unregister_buf_ring(&ring_, 0);
      io_uring_queue_exit(&ring_);
    }
    if (mapping_ != MAP_FAILED) munmap(mapping_, kMappedBytes);
  }

  absl::Status Init() {
    io_uring_params params{};
    params.flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN |
                   IORING_SETUP_SUBMIT_ALL | IORING_SETUP_CQSIZE;
    params.cq_entries = kCompletions;
    if (const int error = io_uring_queue_init_params(kSubmissions, &ring_, &params)) {
      return SystemError("io_uring is not available", -error);
    }
    has_ring_ = true;
    mapping_ =
        mmap(nullptr, kMappedBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapping_ == MAP_FAILED) return SystemError("cannot map io_uring's buffers");
    io_uring_buf_reg buffers{};
    buffers.ring_addr = reinterpret_cast<uint64_t>(mapping_);
    buffers.ring_entries = kBuffers;
    if (const int error = io_uring_register_buf_ring(&ring_, &buffers, 0)) {
      return SystemError("io_uring is not available with a buffer ring", -error);
    }
    for (unsigned id = 0; id < kBuffers; ++id) Recycle(id);
    // A sandbox may allow a ring to be made, and not to be entered.
    const int entered = io_uring_get_events(&ring_);
    return entered < 0 ? SystemError("io_uring is not available", -entered) : absl::OkStatus();
  }

  std::string_view name() const override { return "uring"; }

  bool Add(Handler& handler) override {
    if (free_slots_.empty()) {
      free_slots_.push_back(slots_.size());
      slots_.emplace_back();
    }
    handler.poller_slot = free_slots_.back();
    free_slots_.pop_back();
    slots_[handler.poller_slot].handler = &handler;
    return true;
  }

  void Remove(Handler& handler) override {
    const Slot& slot = slots_[handler.poller_slot];
    const bool in_flight = slot.armed != Armed::kNothing || slot.has_awaited_room;
    Release(handler);
    // Ends those requests, which would keep the socket open.
    if (in_flight) shutdown(handler.fd(), SHUT_RDWR);
  }

  bool IsReceiving(const Handler& handler) const override {
    const Armed armed = slots_[handler.poller_slot].armed;
    return armed == Armed::kReceive || armed == Armed::kCancelledReceive;
  }

  void Release(Handler& handler) override {
    // A queued request must not meet the descriptor's next owner.
    Submit();
    Slot& slot = slots_[handler.poller_slot];
    slot = {.generation = slot.generation + 1};
    free_slots_.push_back(handler.poller_slot);
  }

  void SetInput(Handler& handler, Input input) override {
    slots_[handler.poller_slot].input = input;
    Rearm(handler.poller_slot);
  }

  void AwaitWritable(Handler& handler) override {
    slots_[handler.poller_slot].has_awaited_room = true;
    io_uring_prep_poll_add(Request(handler.poller_slot, Operation::kPollOut), handler.fd(),
                           POLLOUT);
  }

  // MSG_DONTWAIT settles the send during its submission, and MSG_WAITALL makes a short one a
  // failure. Only failures complete, so no news after the submission is good news.
  bool QueueSend(Handler& handler, std::string_view bytes) override {
    io_uring_sqe* request = Request(handler.poller_slot, Operation::kSend);
    io_uring_prep_send(request, handler.fd(), bytes.data(), bytes.size(),
                       MSG_DONTWAIT | MSG_WAITALL | MSG_NOSIGNAL);
    request->flags |= IOSQE_CQE_SKIP_SUCCESS;
    slots_[handler.poller_slot].sent = bytes.size();
    queued_sends_.push_back(TagOf(handler.poller_slot, Operation::kSend));
    return true;
  }

  void Flush() override {
    if (!queued_sends_.empty()) Submit();
  }

  void Wait(std::optional<std::chrono::nanoseconds> timeout) override {
    if (!timeout) {
      io_uring_submit_and_wait(&ring_, 1);
    } else if (timeout->count() == 0) {
      io_uring_submit_and_get_events(&ring_);
    } else {
      __kernel_timespec limit{timeout->count() / std::nano::den, timeout->count() % std::nano::den};
      io_uring_cqe* first = nullptr;
      io_uring_submit_and_wait_timeout(&ring_, &first, 1, &limit, nullptr);
    }
    Submit();
    Collect();
  }

  void Dispatch() override {
    settled_sends_.swap(queued_sends_);
    for (const Tag tag : settled_sends_) {
      if (const Slot* slot = Find(tag)) slot->handler->OnSent(slot->sent);
    }
    settled_sends_.clear();
    for (const Completion& completion : completions_) Complete(completion);
    completions_.clear();
  }

 private:
  // At most one request watches a socket's input, so that its bytes come in order.
  enum class Armed : uint8_t { kNothing, kReceive, kCancelledReceive, kPoll };

  struct Slot {
    Handler* handler = nullptr;
    uint32_t generation = 0;
    uint32_t sent = 0;
    Input input = Input::kNone;
    Armed armed = Armed::kNothing;
    bool has_awaited_room = false;
  };

  Tag TagOf(uint32_t index, Operation operation) const {
    return {index, static_cast<uint32_t>(operation), slots_[index].generation};
  }

  // Null if the handler has been removed. Valid until the next call to a handler.
  Slot* Find(Tag tag) {
    Slot& slot = slots_[tag.slot];
    return slot.generation == tag.generation ? &slot : nullptr;
  }

  char* Buffer(unsigned id) const {
    return static_cast<char*>(mapping_) + kBufferRingBytes + id * kBufferStride;
  }

  void Recycle(unsigned id) {
    auto* buffers = static_cast<io_uring_buf_ring*>(mapping_);
    // Indexed by hand: in C++ some kernel headers put `bufs` at the wrong offset.
    io_uring_buf& entry = static_cast<io_uring_buf*>(mapping_)[buffers->tail % kBuffers];
    entry.addr = reinterpret_cast<uint64_t>(Buffer(id));
    entry.len = kBulkRead;
    entry.bid = id;
    io_uring_buf_ring_advance(buffers, 1);
  }

  // liburing's io_uring_prep_* leave user_data alone.
  io_uring_sqe* Request(uint32_t index, Operation operation) {
    if (io_uring_sq_space_left(&ring_) == 0) Submit();
    io_uring_sqe* request = io_uring_get_sqe(&ring_);
    request->user_data = std::bit_cast<uint64_t>(TagOf(index, operation));
    return request;
  }

  void Submit() {
    while (io_uring_sq_ready(&ring_) != 0) {
      const int result = io_uring_submit(&ring_);
      SLAB_CHECK(result >= 0 || result == -EINTR || result == -EAGAIN || result == -ENOMEM);
    }
  }

  // Takes every completion, also those that overflowed the ring: a failed send must not be missed.
  void Collect() {
    for (;;) {
      unsigned head = 0;
      unsigned count = 0;
      const io_uring_cqe* entry = nullptr;
      io_uring_for_each_cqe(&ring_, head, entry) {
        ++count;
        const auto tag = std::bit_cast<Tag>(entry->user_data);
        if (static_cast<Operation>(tag.operation) != Operation::kSend) {
          completions_.push_back({tag, entry->res, entry->flags});
        } else if (Slot* slot = Find(tag)) {
          slot->sent = std::max(entry->res, 0);
        }
      }
      io_uring_cq_advance(&ring_, count);
      if (!io_uring_cq_has_overflow(&ring_)) return;
      io_uring_get_events(&ring_);
    }
  }

  void Complete(const Completion& completion) {
    const auto operation = static_cast<Operation>(completion.tag.operation);
    if (operation == Operation::kReceive) return CompleteReceive(completion);
    Slot* slot = Find(completion.tag);
    if (slot == nullptr) return;
    if (operation == Operation::kPollOut) slot->handler->OnWritable();
    if (operation == Operation::kPollIn) ReportReadable(*slot, completion.result != POLLIN);
  }

  void CompleteReceive(const Completion& completion) {
    const int result = completion.result;
    if ((completion.flags & IORING_CQE_F_BUFFER) != 0) {
      const unsigned id = completion.flags >> IORING_CQE_BUFFER_SHIFT;
      if (const Slot* slot = Find(completion.tag); slot != nullptr && result > 0) {
        slot->handler->OnBytes({Buffer(id), static_cast<size_t>(result)});
      }
      Recycle(id);
    }
    if ((completion.flags & IORING_CQE_F_MORE) != 0) return;
    Slot* slot = Find(completion.tag);
    if (slot == nullptr) return;
    if (result > 0 || result == -ECANCELED) {
      slot->armed = Armed::kNothing;
      Rearm(completion.tag.slot);
    } else {
      // The end, an error or no free buffer: the handler's own read deals with each.
      ReportReadable(*slot, result != -ENOBUFS);
    }
  }

  static void ReportReadable(Slot& slot, bool hung_up) {
    slot.armed = Armed::kNothing;
    slot.input = Input::kNone;
    slot.handler->OnReadable(hung_up);
  }

  // Brings what is armed a step closer to what the handler wants.
  void Rearm(uint32_t index) {
    Slot& slot = slots_[index];
    const int fd = slot.handler->fd();
    if (slot.armed == Armed::kReceive && slot.input != Input::kBytes) {
      io_uring_sqe* request = Request(index, Operation::kCancel);
      io_uring_prep_cancel64(request, std::bit_cast<uint64_t>(TagOf(index, Operation::kReceive)),
                             0);
      request->flags |= IOSQE_CQE_SKIP_SUCCESS;
      slot.armed = Armed::kCancelledReceive;
    } else if (slot.armed == Armed::kNothing && slot.input == Input::kBytes) {
      io_uring_sqe* request = Request(index, Operation::kReceive);
      io_uring_prep_recv_multishot(request, fd, nullptr, 0, 0);
      request->flags |= IOSQE_BUFFER_SELECT;
      request->buf_group = 0;
      slot.armed = Armed::kReceive;
    } else if (slot.armed == Armed::kNothing && slot.input == Input::kReadiness) {
      io_uring_prep_poll_add(Request(index, Operation::kPollIn), fd, POLLIN | POLLRDHUP);
      slot.armed = Armed::kPoll;
    }
  }

  io_uring ring_{};
  bool has_ring_ = false;
  void* mapping_ = MAP_FAILED;  // The ring of free buffers, then the buffers.
  std::vector<Slot> slots_;
  std::vector<uint32_t> free_slots_;
  std::vector<Tag> queued_sends_;
  std::vector<Tag> settled_sends_;
  std::vector<Completion> completions_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Poller>> NewUringPoller() {
  auto poller = std::make_unique<UringPoller>();
  if (absl::Status status = poller->Init(); !status.ok()) return status;
  return poller;
}

}  // namespace slabcached::net
