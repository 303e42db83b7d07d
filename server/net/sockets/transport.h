// Moves bytes over a non-blocking socket that someone else owns. For one thread at a time.

#ifndef SLABCACHED_SERVER_NET_SOCKETS_TRANSPORT_H_
#define SLABCACHED_SERVER_NET_SOCKETS_TRANSPORT_H_

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

namespace slabcached::net {

class Transport {
 public:
  static constexpr size_t kMaxPieces = 64;

  enum class State : uint8_t {
    kReady,      // Another call may move more.
    kNeedsRead,  // Wait until the socket is readable.
    kNeedsWrite,
    kEnded,  // The peer has finished, or the connection is broken.
  };
  // Bytes may have moved whatever the state.
  struct Result {
    size_t bytes = 0;
    State state = State::kReady;
  };

  virtual ~Transport() = default;
  // Reads and writes may begin once this has returned kReady.
  virtual State Handshake() = 0;
  virtual Result Read(std::span<char> into) = 0;
  // Takes up to kMaxPieces. The next call must start with the bytes that this one did not take.
  virtual Result Write(std::span<const std::string_view> pieces) = 0;
  // Tells the peer that nothing more will be written.
  virtual void Finish() = 0;
  // Whether it ended because the peer broke the rules of TLS.
  bool violated() const { return !violation().empty(); }
  virtual std::string_view violation() const { return {}; }
};

class PlainTransport final : public Transport {
 public:
  explicit PlainTransport(int fd) : fd_(fd) {}

  State Handshake() override { return State::kReady; }
  Result Read(std::span<char> into) override;
  Result Write(std::span<const std::string_view> pieces) override;
  void Finish() override;

 private:
  const int fd_;
};

// How much the kernel has received, which a read would take at once; 0 if it cannot tell.
size_t QueuedInput(int fd);
// Fills all the pieces from that. False if it could not.
bool ReadQueuedInput(int fd, std::span<const std::span<char>> pieces);
// How much of what was written the kernel still holds; 0 if it cannot tell.
size_t QueuedOutput(int fd);

// Whether the peer of a TCP socket has yet to acknowledge something that was written. Closing the
// socket with input unread resets the connection, which would lose that.
bool HasUndeliveredOutput(int fd);
// Whether the client has closed or reset its side, even with input still unread.
bool PeerHasClosed(int fd);

}  // namespace slabcached::net

#endif  // SLABCACHED_SERVER_NET_SOCKETS_TRANSPORT_H_
