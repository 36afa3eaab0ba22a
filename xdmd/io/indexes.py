"""Which files an index or an OpenFOAM case lists. Light enough for the Snakefile to import."""

import glob
import json
import re
from pathlib import Path
from xml.etree import ElementTree

#: A number as solvers spell it in the name of a folder or a file.
NUMBER = r"\d+(?:\.\d+)?(?:[eE][-+]?\d+)?"
#: VTK's files that list the files of their blocks.
BLOCKS = (".vtm", ".vtmb", ".vtpc", ".vtpd")


def beside(index: Path, name: str) -> Path:
    """The file that `index` names. Results are often moved, or were written on Windows."""
    path = index.parent / name.strip().replace("\\", "/")
    near = index.parent / path.name
    return near if near.is_file() and not path.exists() else path


def collection(index: Path) -> list[tuple[float, Path]]:
    """The times and files of a .pvd or a .series."""
    if index.suffix.lower() == ".series":
        files = json.loads(index.read_bytes())["files"]
        return [(float(entry["time"]), beside(index, entry["name"])) for entry in files]
    return [
        (float(entry.get("timestep", n)), beside(index, entry.attrib["file"]))
        for n, entry in enumerate(ElementTree.parse(index).iter("DataSet"))
    ]


def pieces(path: Path) -> list[Path]:
    """The files that a parallel or multiblock VTK file is made of."""
    if not path.suffix.lower().startswith((".pvt", *BLOCKS)):
        return []
    names = (entry.get("Source") or entry.get("file") for entry in ElementTree.parse(path).iter())
    return [beside(path, name) for name in names if name]


def ensight_files(case: Path) -> dict[str, list[Path]]:
    """The files that exist of each entry of an EnSight case, in which * stands for a digit."""
    entry = r'^\s*((?:model|(?:complex )?(?:scalar|vector|tensor)[^:]*):.*?)\s("[^"]+"|\S+)'
    end = r"(?:\s+change_coords_only.*)?\s*$"
    found = {}
    for words, name in re.findall(entry + end, case.read_text("latin-1"), re.M):
        pattern = glob.escape(name.strip('"')).replace("[*]", "[0-9]")
        paths = [case.parent / name for name in glob.glob(pattern, root_dir=case.parent)]
        found["model" if words.startswith("model") else name] = sorted(paths)
    return found


def heavy_location(text: str) -> tuple[str, str]:
    """An XDMF item's file:/path, apart. A drive's colon belongs to the file."""
    match = re.fullmatch(r"((?:[A-Za-z]:[\\/])?[^:]+):(.+)", text.strip(), re.S)
    if not match:
        raise ValueError(f"{text.strip()!r} is not of the form file:dataset")
    return match[1], match[2]


def heavy_files(index: Path) -> list[Path]:
    """The files that hold an XDMF file's values, and the XML files that it includes."""
    names = []
    for item in ElementTree.parse(index).iter():
        text = (item.text or "").strip()
        stored = item.get("Format", "").upper() if text and not item.get("Reference") else ""
        names.append(heavy_location(text)[0] if stored == "HDF" else item.get("href"))
        names.append(text if stored == "BINARY" else None)
    return [beside(index, name) for name in dict.fromkeys(names) if name]


def time_folders(case: Path) -> dict[float, Path]:
    folders = (p for p in case.iterdir() if re.fullmatch(f"-?{NUMBER}", p.name) and p.is_dir())
    return dict(sorted((float(folder.name), folder) for folder in folders))


def processors(case: Path) -> list[Path]:
    folders = (p for p in case.iterdir() if re.fullmatch(r"processor\d+", p.name))
    return sorted(folders, key=lambda folder: int(folder.name.removeprefix("processor")))


def case_files(case: Path) -> list[Path]:
    """The fields and meshes of an OpenFOAM case, which a file in its folder may stand for."""
    case = case if case.is_dir() else case.parent
    folders = [
        folder
        for root in (case, *processors(case))
        for folder in (root / "constant/polyMesh", *time_folders(root).values())
    ]
    return [path for folder in folders for path in sorted(folder.glob("*")) if path.is_file()]


def grid_file(heads: Path) -> Path | None:
    """The binary grid file that MODFLOW 6 wrote beside `heads`."""
    grids = sorted(heads.parent.glob("*.grb"))
    return next((grid for grid in grids if grid.name.startswith(f"{heads.stem}.dis")), None)
