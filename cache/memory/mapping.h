#ifndef SLABCACHED_CACHE_MEMORY_MAPPING_H_
#define SLABCACHED_CACHE_MEMORY_MAPPING_H_

#include <cstddef>
#include <optional>

namespace slabcached::cache {

// Owns a range of addresses whose memory is zero, and is only paid for once it is touched.
class Mapping {
 public:
  // Addresses alone: Commit a prefix before using it. Nothing if the system refuses.
  static std::optional<Mapping> Reserve(size_t bytes);
  // Reserved and committed.
  static std::optional<Mapping> Allocate(size_t bytes);

  Mapping() = default;
  Mapping(Mapping&& other) noexcept;
  Mapping& operator=(Mapping&& other) noexcept;
  ~Mapping();

  char* data() const { return data_; }
  size_t size() const { return size_; }

  // Makes the first `bytes` usable.
  bool Commit(size_t bytes);
  // Asks for transparent huge pages, which save the TLB misses of random access.
  void PreferHugePages();
  // Gives the memory back. The range stays usable, and may or may not read as zero.
  void Discard(size_t offset, size_t bytes);

 private:
  Mapping(char* data, size_t size) : data_(data), size_(size) {}

  char* data_ = nullptr;
  size_t size_ = 0;
};

}  // namespace slabcached::cache

#endif  // SLABCACHED_CACHE_MEMORY_MAPPING_H_
