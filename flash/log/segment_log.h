#ifndef SLABCACHED_FLASH_LOG_SEGMENT_LOG_H_
#define SLABCACHED_FLASH_LOG_SEGMENT_LOG_H_

#include <functional>
#include <memory>
#include <utility>

#include "base/clock.h"
#include "base/log.h"
#include "flash/log/appender.h"
#include "flash/log/device.h"
#include "flash/log/place.h"
#include "flash/log/segment_table.h"

namespace slabcached::flash {

// The log of segments, put together.
struct SegmentLog {
  // `wake` is the Appender's.
  SegmentLog(std::unique_ptr<Device> opened, const base::Clock& clock, base::Log& log,
             std::function<void()> wake)
      : device(std::move(opened)),
        codec(device->segments(), device->segment_size()),
        table(device->segments(), clock),
        appender(*device, table, clock, log, std::move(wake)) {}

  const std::unique_ptr<Device> device;
  const PlaceCodec codec;
  SegmentTable table;
  Appender appender;
};

}  // namespace slabcached::flash

#endif  // SLABCACHED_FLASH_LOG_SEGMENT_LOG_H_
