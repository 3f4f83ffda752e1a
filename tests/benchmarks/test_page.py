import pytest

from benchmarks.harness import Row
from benchmarks.page import write_rows

OTHER = "Prose\n<!-- other -->\nkept\n<!-- end -->\n"


@pytest.fixture
def page(tmp_path):
    path = tmp_path / "page.md"
    path.write_text(f"<!-- topic -->\nold\n<!-- end -->\n{OTHER}")
    return path


def test_published_rows_replace_their_table_and_bring_no_aim(page):
    rows = [
        Row("Load", 2, "s", "cold", at_most=1, column="Small"),
        Row("Load", 30, "s", at_least=7, column="Large"),
        Row("Planner", 1, "x", published=False),
        Row("Memory", 45, "bytes"),
    ]
    write_rows("topic", rows, page)
    assert page.read_text() == (
        "<!-- topic -->\n"
        "|  | Small | Large | Detail |\n"
        "| --- | ---: | ---: | --- |\n"
        "| Load | 2 s | 30 s | cold |\n"
        "\n"
        "|  | Measured |\n"
        "| --- | ---: |\n"
        "| Memory | 45 bytes |\n"
        f"<!-- end -->\n{OTHER}"
    )


def test_a_topic_that_was_skipped_keeps_its_table(page):
    before = page.read_text()
    write_rows("topic", [], page)
    assert page.read_text() == before
