"""`pytest --require-all` fails a test that would be skipped for lack of a package or a program."""

import pytest

# How the reason for such a skip begins. The first is that of pytest.importorskip.
LACKING = ("could not import", "needs")


def pytest_addoption(parser):
    parser.addoption("--require-all", action="store_true", help=__doc__)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _judged((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _judged((yield), collector.config)


def _judged(report, config):
    if config.getoption("require_all") and report.skipped and isinstance(report.longrepr, tuple):
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if reason.startswith(LACKING):
            report.outcome, report.longrepr = "failed", f"--require-all: {reason}"
    return report
