"""``navfuse init``"""

import os
import shlex
from enum import StrEnum
from importlib.resources import files as package_files
from pathlib import Path
from typing import Annotated

import typer

from fusion.errors import InputError
from hil.cli.options import argument
from hil.starter.rig import Baro, Imu, Profile, Receiver, RigChoice, rig_text

Kind = StrEnum("Kind", "rig scenario prediction")


def init(
    file: Annotated[
        Path | None, argument("[FILE]", "A new file; by default KIND.toml, as in rig.toml.")
    ] = None,
    receiver: Annotated[
        Receiver | None, typer.Option(case_sensitive=False, help="By default ublox.")
    ] = None,
    imu: Annotated[
        Imu | None, typer.Option(case_sensitive=False, help="By default table: lines of numbers.")
    ] = None,
    baro: Annotated[
        Baro | None, typer.Option(case_sensitive=False, help="By default the one with the IMU.")
    ] = None,
    profile: Annotated[
        Profile | None, typer.Option(case_sensitive=False, help="By default aircraft.")
    ] = None,
    files: Annotated[bool, typer.Option("--files", help="For a replay, not for ports.")] = False,
    kind: Annotated[
        Kind, typer.Option(case_sensitive=False, help="A rig, or for `simulate` or `predict`.")
    ] = Kind.rig,
) -> None:
    """Write a commented config to start from. It never replaces a file."""
    path = file or Path(f"{kind}.toml")
    name = shlex.quote(str(path))
    if kind is Kind.rig:
        imu = imu or Imu.table
        baro = baro or (Baro.none if imu is Imu.receiver else Baro(imu))
        files = files or receiver is Receiver.rinex
        rig = RigChoice(receiver or Receiver.ublox, imu, baro, profile or Profile.aircraft, files)
        text = rig_text(rig)
        mounting = "" if imu is Imu.none else ", the IMU's axes and the lever arm"
        advice = f"Put in your {'files' if rig.files else 'ports'}{mounting}. Then"
        command = f"replay {name} --out solution.csv" if rig.files else f"run {name}"
    elif receiver or imu or baro or profile or files:
        raise InputError(f"--kind {kind} takes no devices, --profile or --files: they are a rig's")
    elif kind is Kind.scenario:
        text = package_files("hil.demo").joinpath("approach.toml").read_text("utf-8")
        advice, command = "Next", f"simulate {name} --out flight"
    else:
        text = package_files("hil.starter").joinpath("prediction.toml").read_text("utf-8")
        advice, command = "Next", f"predict map {name} --out map"
    _write_new(path, text)
    print(f"Wrote {path}. {advice}:\n  navfuse {command}")


def _write_new(path: Path, text: str) -> None:
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder; name a new file, such as {path / 'rig.toml'}")
    try:
        if not path.parent.exists():
            path.parent.mkdir(parents=True)
        file = path.open("xb")
        try:
            with file:
                file.write(text.encode())
        except OSError:
            path.unlink()
            raise
    except FileExistsError:
        raise InputError(f"{path}: exists already, and is kept; name a new file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
