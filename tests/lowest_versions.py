"""Print what the tests need, with each lower bound as an exact version. `make try-lowest` installs it.

The demo's broker is left out: it asks for newer versions than we do, which would hide our own bounds.
"""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in (*project["dependencies"], *extras["design"], *extras["cluster"], *extras["dev"]):
    if not requirement.startswith(project["name"]):
        print(re.sub(r"^([\w-]+)>=", r"\1==", requirement))
