import re
from pathlib import Path

import cgpy.readers

FOLDER = Path(cgpy.readers.__file__).parent
LEVELS = [
    ["wording", "limits", "options"],
    ["text"],
    ["containers"],
    ["layouts"],
    ["counting", "measurements"],
    ["formats", "reading"],
    ["one_file", "sample_groups"],
    ["counts", "points", "__init__"],
]
LEVEL = {part: level for level, parts in enumerate(LEVELS) for part in parts}


def test_imports_between_the_folders_run_one_way():
    upwards = []
    for path in FOLDER.rglob("*.py"):
        importer = path.relative_to(FOLDER).with_suffix("").parts[0]
        imported = re.findall(r"cgpy\.readers(?:\.| import )(\w+)", path.read_text("utf-8"))
        upwards += [(path.name, part) for part in imported if LEVEL[part] > LEVEL[importer]]
    assert upwards == []
