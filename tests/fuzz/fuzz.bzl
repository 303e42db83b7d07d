"""libFuzzer targets that run briefly, from a fixed seed, as tests."""

def fuzz_test(name, srcs, deps, corpus = [], dictionary = None, runs = 20000, max_len = 4096):
    """A test whose sources define LLVMFuzzerTestOneInput.

    Under --config=asan the parsers report their coverage, and the fuzzer follows it. Other builds
    instrument `srcs` alone, so the run is little more than the corpus and random changes to it.
    For a long run: bazel run --config=asan //tests/fuzz:NAME -- -runs=-1 -max_total_time=600

    Args:
      name: the test.
      srcs: its sources.
      deps: its libraries.
      corpus: files that the fuzzer starts from.
      dictionary: a file of tokens, in libFuzzer's format.
      runs: how many inputs the test tries.
      max_len: the longest input, in bytes.
    """
    args = ["-seed=1", "-runs={}".format(runs), "-max_len={}".format(max_len), "-timeout=60"]
    if corpus:
        args.append("-seed_inputs=" + ",".join(["$(location {})".format(f) for f in corpus]))
    if dictionary:
        args.append("-dict=$(location {})".format(dictionary))
    native.cc_test(
        name = name,
        srcs = srcs,
        args = args,
        copts = ["-fsanitize=fuzzer-no-link"],
        data = corpus + ([dictionary] if dictionary else []),
        linkopts = ["-fsanitize=fuzzer"],
        tags = ["fuzz"],
        deps = deps,
    )
