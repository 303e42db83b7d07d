"""Prints `N passed, N failed` for the test cases in the given files of Bazel's build events."""

import argparse
import json
from collections import Counter
from typing import Any
from urllib.parse import unquote, urlparse
from xml.etree import ElementTree


def outcome(case: ElementTree.Element) -> str:
    if case.find("failure") is not None or case.find("error") is not None:
        return "failed"
    if case.find("skipped") is not None or case.get("status") == "notrun":
        return "skipped"
    return "passed"


def count_target(result: dict[str, Any]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for output in result.get("testActionOutput", []):
        if output["name"] != "test.xml":
            continue
        try:
            report = ElementTree.parse(unquote(urlparse(output["uri"]).path))
            counts.update(outcome(case) for case in report.iter("testcase"))
        except (OSError, ElementTree.ParseError):
            pass
    # A crash, a timeout or a leak fails the target without failing any case in its report.
    if result["status"] != "PASSED":
        counts["failed"] = max(counts["failed"], 1)
    return counts or Counter(passed=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--failed-steps", type=int, default=0, help="the least count of failures")
    parser.add_argument("events", nargs="*")
    arguments = parser.parse_args()
    counts: Counter[str] = Counter()
    for path in arguments.events:
        with open(path) as events:
            for event in map(json.loads, events):
                if "testResult" in event:
                    counts += count_target(event["testResult"])
    if counts["skipped"]:
        print(f"Skipped: {counts['skipped']} cases")
    print(f"{counts['passed']} passed, {max(counts['failed'], arguments.failed_steps)} failed")


if __name__ == "__main__":
    main()
