"""The start of a run in a folder: check that it is the same study, join others, read the rows."""

from collections.abc import Callable

from cgpy.errors import InputError, warn
from cgpy.studies.design import Design, Layout
from cgpy.studies.folder.comparison import Stored
from cgpy.studies.folder.specification import specification
from cgpy.studies.folder.store import Store
from cgpy.studies.run.chunks import Rows


def open_folder(
    store: Store,
    joined: list[Store],
    design: Design,
    layout: Layout,
    lacks_rows: Callable[[list[Rows]], object],
) -> list[Rows]:
    """The layout's rows that are stored, once those of the `joined` folders have been copied in.

    `lacks_rows` tells whether the run will compute anything, given the stored rows.
    """
    wanted = specification(design, layout)
    is_begun = store.holds_study()
    earlier = [store, *joined] if is_begun else joined
    comparisons = [folder.check(wanted, design) for folder in earlier]
    specifications = [folder.read_specification() for folder in earlier]
    _check_levels_agree(earlier, specifications)

    chunks = list(store.read_new_chunks(layout.scenarios)) if is_begun else []
    will_grow = bool(joined or lacks_rows(chunks))
    if chunks or joined:
        for doubt in dict.fromkeys(text for found in comparisons for text in found.doubts):
            warn(f"this cannot be compared with the folder's, and is taken as unchanged: {doubt}")
    versions = dict.fromkeys(text for found in comparisons for text in found.versions)
    if versions and will_grow and (chunks or joined):
        warn(
            f"{' and '.join(versions)} began this study, so its replicates will come from two "
            "releases. The stored ones are kept, though their seeds might now give other draws"
        )

    # A folder that is only read stays in its format, so the release that began it still opens it.
    if will_grow or specifications[0]["format"] > 1:
        store.record(wanted, specifications[is_begun:])
    for folder in joined:
        store.copy_chunks(folder)
    return [*chunks, *store.read_new_chunks(layout.scenarios)]


def _check_levels_agree(stores: list[Store], specifications: list[Stored]) -> None:
    """Levels that are no longer in the grid are copied too, so each must mean one thing."""
    first_with: dict[tuple[str, str], tuple[Store, object]] = {}
    for store, stored in zip(stores, specifications, strict=True):
        for name, part in stored.get("parts", {}).items():
            lasting = {variable: found[:2] for variable, found in part["hashes"].items()}
            meaning = lasting or part["shown"]
            other, first = first_with.setdefault((name, stored["python"]), (store, meaning))
            if name.startswith("level") and first != meaning:
                raise InputError(f"{other.folder} and {store.folder} differ in the {name}")
