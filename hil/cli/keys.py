"""``navfuse keys``"""

from pathlib import Path
from typing import Annotated

from hil.cli.options import argument


def keys(
    folder: Annotated[Path, argument("DIR", "Where the keys are kept.")],
    names: Annotated[
        list[str] | None, argument("[NAME]...", "Subscribers to admit; by default, `client`.")
    ] = None,
) -> None:
    """Make CURVE keys, which encrypt the stream and admit only known subscribers."""
    from hil.keys import make_keys

    names = names or ["client"]
    made = make_keys(folder, names)
    print(
        f"Made keys in {folder} for: {', '.join(made) or 'nobody new'}. Existing keys are kept.\n"
        f'In the rig, under [output]:  keys = "{folder.resolve()}"\n'
        f"A subscriber needs node.key and its own secret in one folder:\n"
        f"  navfuse monitor --key {folder / names[0]}.key_secret"
    )
