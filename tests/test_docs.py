"""The manual's examples run as written, and its links lead somewhere."""

import re

import pytest

from mrm_dist import Study
from mrm_dist.cli import main
from tests.manual import BLOCK, ROOT, SESSIONS, follow
from tests.support import require

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NUMBER = re.compile(r"[-+]?\d[\d.,]*(?:e[-+]?\d+)?(?:%|m?s\b)?")
# Another processor picks other points, and so may or may not say these.
MAYBE = re.compile(r"\(this study: \S+\)|It is rough.*|(?<=outcome)s")


def words(text):
    return sorted(NUMBER.sub("#", MAYBE.sub("", text)).split())


def estimates(text):
    return [float(found) for found in re.findall(r"Estimate:? +(\d[^,]*),", text)]


@pytest.mark.parametrize("pages", SESSIONS, ids=lambda pages: pages[0])
def test_the_examples_run_and_print_what_is_shown(pages, tmp_path, monkeypatch):
    if "docs/simulators.md" in pages:
        require("ngspice")
    monkeypatch.chdir(tmp_path)
    for _, command, shown, printed in follow(pages):
        assert words(shown) == words(printed), f"{command} printed:\n{printed}"
        assert estimates(shown) == pytest.approx(estimates(printed), rel=0.25)


def test_every_console_block_is_run():
    shown = {str(page.relative_to(ROOT)) for page in PAGES if "```console" in page.read_text()}
    assert shown <= {page for pages in SESSIONS for page in pages}


def test_every_command_and_flag_is_in_the_reference():
    text = (ROOT / "docs/commands.md").read_text()
    for name in main.list_commands(None):
        params = main.get_command(None, name).params
        options = [param.opts for param in params if not getattr(param, "hidden", False)]
        assert f"`mrm {name} " in text
        assert all(any(flag in text for flag in own) for own in options if own[0][0] == "-"), name


def test_the_study_files_tables_make_a_study(tmp_path):
    blocks = BLOCK.findall((ROOT / "docs/study-file.md").read_text())
    (study := tmp_path / "study.toml").write_text("".join(text for _, text in blocks))
    outputs = Study.load(study).result().outputs
    assert [own.no_bounds is None for own in outputs.values()] == [True, False]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_has_its_target(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
