#!/bin/sh
# For `bazel run`, which starts this among the files that it needs.
PYTHONPATH=tests/e2e exec /usr/bin/python3 -B tests/soak/soak.py "$@"
