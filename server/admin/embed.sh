#!/bin/bash
# Prints the C++ that implements dashboard.h for the given text files.
set -euo pipefail

echo '#include "server/admin/dashboard.h"'
echo 'std::optional<std::string_view> slabcached::admin::FindDashboardFile(std::string_view name) {'
for file in "$@"; do
  printf '  if (name == "%s") return R"dashboard(%s\n)dashboard";\n' "${file##*/}" "$(<"$file")"
done
echo '  return std::nullopt;'
echo '}'
