#!/bin/sh
# Bazel's entry to compare.py, from the root of the runfiles.
exec /usr/bin/python3 -B bench/snapshot/compare.py --slabcached=server/slabcached \
  --load=bench/load/load "$@"
