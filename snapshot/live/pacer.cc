#include "snapshot/live/pacer.h"

#include <algorithm>
#include <thread>

#include "base/cpu_time.h"

namespace slabcached::snapshot {
namespace {

using std::chrono::milliseconds;
using std::chrono::nanoseconds;

constexpr int kRestPerWork = 7;
constexpr milliseconds kBurst(1);
constexpr milliseconds kLongestRest(100);
// Long enough for the kernel to have counted the other threads' time.
constexpr milliseconds kWindow(20);
// The others are busy when they use more than this part of a core.
constexpr double kBusyCores = 0.2;

}  // namespace

Pacer::Pacer() : rested_at_(base::ThreadCpuTime()) {}

LoadGauge::Usage LoadGauge::Measure() {
  return {std::chrono::steady_clock::now().time_since_epoch(),
          base::ProcessCpuTime() - base::ThreadCpuTime()};
}

bool LoadGauge::OthersAreBusy() {
  const Usage now = Measure();
  if (const nanoseconds window = now.elapsed - window_start_.elapsed; window >= kWindow) {
    busy_ = now.others - window_start_.others > kBusyCores * window;
    window_start_ = now;
  }
  return busy_;
}

void Pacer::Pace() {
  const nanoseconds worked = base::ThreadCpuTime() - rested_at_;
  if (worked < kBurst) return;
  rested_at_ += worked;
  if (gauge_.OthersAreBusy()) {
    std::this_thread::sleep_for(std::min<nanoseconds>(worked * kRestPerWork, kLongestRest));
  }
}

}  // namespace slabcached::snapshot
