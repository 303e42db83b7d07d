#include <netinet/in.h>
#include <sys/socket.h>

#include <string>
#include <thread>

#include "bench/load/driver.h"
#include "gtest/gtest.h"
#include "server/net/sockets/descriptor.h"

namespace slabcached::bench {
namespace {

TEST(HistogramTest, PercentilesAreWithinOnePercentAndNeverLow) {
  Histogram histogram;
  EXPECT_EQ(histogram.Percentile(0.99), 0U);
  for (uint64_t value = 1; value <= 100'000; ++value) histogram.Add(value);
  EXPECT_EQ(histogram.Percentile(0.001), 100U);
  for (const double fraction : {0.5, 0.99, 1.0}) {
    EXPECT_GE(histogram.Percentile(fraction), fraction * 100'000);
    EXPECT_LE(histogram.Percentile(fraction), fraction * 101'000);
  }
}

void ExpectAtEveryCut(ReplyScanner scanner, std::string_view replies, uint64_t requests) {
  for (size_t cut = 0; cut < replies.size(); ++cut) {
    const ReplyScanner::Tally first = scanner.Scan(replies.substr(0, cut));
    const ReplyScanner::Tally second = scanner.Scan(replies.substr(cut));
    EXPECT_EQ(first.error + second.error, "");
    EXPECT_LT(first.requests, requests);
    EXPECT_EQ(first.requests + second.requests, requests);
    EXPECT_EQ(first.hits + second.hits, 1U);
  }
}

TEST(ReplyScannerTest, CountsRepliesAndNotWhatValuesHold) {
  ExpectAtEveryCut({Protocol::kText, false}, "STORED\r\nVALUE k 0 5\r\nEND\r\n\r\nEND\r\n", 2);
  ExpectAtEveryCut({Protocol::kMeta, false}, "HD\r\nEN\r\nVA 2 f0\r\nEN\r\n", 3);
  ExpectAtEveryCut({Protocol::kMeta, true}, "VA 2 f0 kk\r\nMN\r\nMN\r\n", 1);
  std::string packet(24, '\0');
  packet[0] = '\x81';
  packet[11] = 6;
  ExpectAtEveryCut({Protocol::kBinary, false}, packet + "flagvv", 1);
  EXPECT_EQ(ReplyScanner(Protocol::kText, false).Scan("ERROR\r\n").error,
            "the server replied \"ERROR\"");
}

TEST(WorkloadTest, AFillStoresEachTenantsKeysOnce) {
  Workload workload({.keys = 2, .value_bytes = 0, .tenants = 2, .first_prefix = 9, .fill = true});
  std::string requests;
  while (workload.Next(Workload::kAnyTenant, requests)) {
  }
  EXPECT_EQ(requests,
            "set t009:000000000000000 0 0 0\r\n\r\nset t010:000000000000000 0 0 0\r\n\r\n");
}

// The server answers nothing until it has all 100 requests, which a closed loop would never send.
TEST(DriverTest, AnOpenLoopChargesAPauseToEveryRequestThatItHeldUp) {
  const net::Descriptor listener(socket(AF_INET, SOCK_STREAM, 0));
  sockaddr_in address{AF_INET, 0, {htonl(INADDR_LOOPBACK)}, {}};
  socklen_t size = sizeof address;
  ASSERT_EQ(bind(listener.get(), reinterpret_cast<sockaddr*>(&address), size), 0);
  ASSERT_EQ(listen(listener.get(), 1), 0);
  getsockname(listener.get(), reinterpret_cast<sockaddr*>(&address), &size);
  const std::jthread server([&] {
    const net::Descriptor client(accept(listener.get(), nullptr, nullptr));
    std::string requests(100 * std::string_view("get t000:000000000000000\r\n").size(), '\0');
    recv(client.get(), requests.data(), requests.size(), MSG_WAITALL);
    for (int i = 0; i < 100; ++i) send(client.get(), "END\r\n", 5, MSG_NOSIGNAL);
  });

  const absl::StatusOr<LoadResult> result = RunLoad({.workload = {},
                                                     .ports = {ntohs(address.sin_port)},
                                                     .connections = 1,
                                                     .seconds = 0.0995,
                                                     .rate = 1000});
  ASSERT_EQ(result.status(), absl::OkStatus());
  EXPECT_EQ(result->requests, 100U);
  EXPECT_GE(result->latency.Percentile(0.5), 48'000'000U);
}

}  // namespace
}  // namespace slabcached::bench
