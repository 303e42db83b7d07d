#!/usr/bin/python3 -B
"""Runs one unittest file for Bazel (runner.py FILE BACKEND), and reports each case in its XML."""

import importlib
import os
import sys
import unittest
from xml.etree import ElementTree


def cases(suite):
    for test in suite:
        if isinstance(test, unittest.TestSuite):
            yield from cases(test)
        else:
            yield test


def write_report(path, tests, result):
    outcomes = {}
    for tag, entries in (("skipped", result.skipped), ("failure", result.failures + result.errors)):
        for test, _ in entries:
            outcomes[getattr(test, "test_case", test).id()] = tag
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(root, "testsuite")
    for name in sorted({test.id() for test in tests} | set(outcomes)):
        case = ElementTree.SubElement(suite, "testcase", name=name)
        if name in outcomes:
            ElementTree.SubElement(case, outcomes[name])
    ElementTree.ElementTree(root).write(path)


def main(source, backend):
    os.environ["SLABCACHED_IO"] = backend
    # Python would look beside this file's real path, outside the test's declared files.
    sys.path[0:1] = [os.path.abspath(os.path.dirname(source)), os.path.abspath("tests/e2e")]
    module = importlib.import_module(os.path.basename(source).removesuffix(".py"))
    wanted = os.environ.get("TESTBRIDGE_TEST_ONLY", "")
    found = cases(unittest.defaultTestLoader.loadTestsFromModule(module))
    tests = [test for test in found if wanted in test.id()]
    if not tests and not wanted:
        sys.exit(f"{source} has no tests")
    result = unittest.TextTestRunner(verbosity=2).run(unittest.TestSuite(tests))
    if "XML_OUTPUT_FILE" in os.environ:
        write_report(os.environ["XML_OUTPUT_FILE"], tests, result)
    sys.exit(0 if result.wasSuccessful() else 1)


if __name__ == "__main__":
    main(*sys.argv[1:])
