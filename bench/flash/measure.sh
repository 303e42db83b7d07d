#!/bin/sh
# Bazel's entry to measure.py, from the root of the runfiles.
exec /usr/bin/python3 -B bench/flash/measure.py --slabcached=server/slabcached \
  --load=bench/load/load "$@"
