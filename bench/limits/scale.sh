#!/bin/sh
# Bazel's entry to scale.py, from the root of the runfiles.
PYTHONPATH=. exec /usr/bin/python3 -B bench/limits/scale.py --slabcached=server/slabcached "$@"
