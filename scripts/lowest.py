"""Print, as pins for pip, the oldest version of each package that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    for requirement in (*project["dependencies"], *extras["plot"], *extras["cluster"]):
        print(re.sub(r">=([^,]+).*", r"==\1", requirement))
