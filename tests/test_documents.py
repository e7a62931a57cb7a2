import doctest
import re
import shlex
from pathlib import Path

import pytest

from stingray_lagstats._cli.main import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.rst"))]
COMMANDS = [
    command
    for page in PAGES
    for command in re.findall(
        r"(?:\$ +|bin/|^ +|^)stingray-lagstats +(\w+ +-.*)",
        page.read_text("utf-8").replace("\\\n", " "),
        re.MULTILINE,
    )
]


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[0])
def test_documented_commands_are_valid(command):
    Path("echo.dat").write_text("100 0.001\n300 0.001\n")
    words = shlex.split(re.sub(r"\$\{?i\}?", "1", command))
    assert build_parser().parse_args(words).command == words[0]


def test_the_readme_example_prints_what_it_says(capsys):
    code = re.search(r"```python\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL)[1]
    exec(code, {})
    assert re.search(r"# (\d+ ± \d+ s)", code)[1] in capsys.readouterr().out
    assert Path("lags.png").exists()


@pytest.mark.parametrize("name", ["agn_paper", "binary_paper"])
def test_a_worked_paper_is_short_and_needs_no_numpy_or_private_name(name):
    page = (ROOT / "docs" / f"{name}.rst").read_text("utf-8")
    examples = doctest.DocTestParser().get_examples(re.sub(r"# doctest:.*", "", page))
    code = "".join(example.source for example in examples)
    assert 20 < code.count("\n") < 60
    assert not re.search(r"numpy|scipy|\._|import _", code)
