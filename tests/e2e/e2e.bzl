"""End-to-end tests: Python unittest files that drive the real programs through harness.py."""

def e2e_test(name, src, io = None, data = [], tags = [], size = "medium", **kwargs):
    """Runs one unittest file with Debian's Python, which sees Debian's client libraries.

    Args:
      name: the test, or with `io` a suite of the tests NAME_epoll and NAME_uring.
      src: the file. It needs no main; --test_filter picks tests by a part of their name.
      io: the back ends to run it on, such as BOTH_IO. By default the server chooses.
      data: further files and programs, found by their paths from the workspace's root.
      tags: "concurrent" also runs it against a server built with ThreadSanitizer.
      size: as for any test.
      **kwargs: passed to sh_test.
    """
    tests = {name + "_" + backend: backend for backend in io} if io else {name: "auto"}
    for test, backend in tests.items():
        native.sh_test(
            name = test,
            srcs = ["//tests/e2e:runner.py"],
            args = ["$(location {})".format(src), backend],
            data = [src, "//server:slabcached", "//tests/e2e:harness.py"] + data,
            size = size,
            # net_test runs epoll under ASan, and tests tagged `concurrent` run it under TSan.
            tags = tags + (["unsanitized"] if backend == "epoll" else []),
            **kwargs
        )
    if io:
        native.test_suite(name = name, tests = tests.keys(), tags = tags)

BOTH_IO = ["epoll", "uring"]
