import pytest

for library in "jinja2", "lz4", "mcap", "rosbags", "tqdm", "zstandard":
    pytest.importorskip(library)
