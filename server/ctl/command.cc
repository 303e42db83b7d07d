#include "server/ctl/command.h"

#include <iostream>

namespace slabcached::ctl {

absl::Status Print(const Invocation& call, const absl::StatusOr<Json>& answer,
                   std::string (*describe)(const Json&)) {
  if (answer.ok()) std::cout << (call.has("json") ? answer->Indented() : describe(*answer));
  return answer.status();
}

}  // namespace slabcached::ctl
