#!/bin/sh
# Bazel's entry to measure.py, from the root of the runfiles.
exec /usr/bin/python3 -B bench/snapshot/measure.py --slabcached=server/slabcached \
  --load=bench/load/load "$@"
