#!/bin/sh
# Bazel's entry to compare.py, from the root of the runfiles.
exec /usr/bin/python3 -B bench/load/compare.py --slabcached=server/slabcached \
  --baseline=bench/load/baseline --load=bench/load/load "$@"
