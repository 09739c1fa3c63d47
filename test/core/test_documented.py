"""The Python in the docs runs, and does what its comments say."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def test_the_python_page():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text("utf-8"), re.S)
    names = {}
    exec(blocks[0], names)
    assert names["estimate"].Q[0, 0] == pytest.approx(0.25, rel=0.2)
    assert names["estimate"].R[0, 0] == pytest.approx(4.0, rel=0.1)
    exec("\n".join(blocks[1:]), names)
    assert names["estimate"].x[2] == pytest.approx(1.0, abs=0.05)
    assert names["level"].x[0] == pytest.approx(4.0, abs=0.05)
    assert not names["kalman"].engine.x.any()
