"""Records which of the library's functions the binding calls during the tests."""

from collections.abc import Iterator
from typing import Any

import pytest

import regrow


class Recorder:
    def __init__(self, library: Any) -> None:
        self.library = library
        self.called: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.library, name)

        def record(*arguments: Any) -> Any:
            self.called.add(name)
            return value(*arguments)

        return record if callable(value) else value


@pytest.fixture(scope="session", autouse=True)
def called() -> Iterator[set[str]]:
    recorder = Recorder(regrow._native.lib)
    with pytest.MonkeyPatch.context() as patch:
        for module in vars(regrow).values():
            if hasattr(module, "lib"):
                patch.setattr(module, "lib", recorder)
        yield recorder.called


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    items.sort(key=lambda item: item.name == "test_the_other_tests_reach_the_whole_header")
