"""The readers' own parsers on random and on damaged files, many of them and in this process."""

from pathlib import Path

import numpy as np
import pytest
import solver_files as files
import tifffile
from fuzzing import apart, fuzz, garbled
from PIL import Image
from solver_files import spelled
from support import close

import xdmd
from xdmd.io.formats import explaining
from xdmd.io.readers.openfoam.foam_files import FoamFile
from xdmd.io.readers.xdmf.functions import evaluated


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tecplot_text(draw):
    """A sound file in a random one of its forms, and its values by step, K, J and I."""
    shape = [draw.randint(1, 3), draw.randint(1, 3), draw.randint(2, 4)]
    z, y, x = np.indices(shape).reshape(3, -1)
    values = np.random.default_rng(draw.randrange(99)).normal(size=(3, *shape))
    comma, end = draw.choice([" ", ",", " , ", "\n", "\t"]), draw.choice(["\n", "\r\n", "\n#a\n"])
    quote, block = draw.choice(['"', ""]), draw.random() < 0.5
    text = "VARIABLES = " + comma.join(f"{quote}{name}{quote}" for name in "xyzu") + end
    for n, step in enumerate(values):
        shared = n and draw.choice(["", "D=(1,2,3)", "VARSHARELIST=([1-3])"])
        settings = [f"{index}={size}" for index, size in zip("KJI", shape, strict=True)]
        settings += [f"SOLUTIONTIME={n}", f"F={'BLOCK' if block else 'POINT'}", shared or "C=RED"]
        draw.shuffle(settings)
        columns = np.array([step.ravel()] if shared else [x, y, z, step.ravel()])
        text += f"ZONE {comma.join(settings)}{end}"
        text += spelled(columns if block else columns.T).replace(" ", comma) + end
    return draw.choice([text, text.lower()]).encode(), values


def test_tecplot_in_random_forms():
    def attempt(case):
        Path("a.tec").write_bytes(case[0])
        close(xdmd.open_snapshots("a.tec")["u"].values.ravel(), case[1].ravel())

    assert set(fuzz(15, tecplot_text, attempt)) == {"accepted"}


def test_damaged_tecplot():
    sound = files.tecplot(Path()).read_bytes()
    pieces = [b"=", b'"', b"(", b"[", b"-", b"9999999999", b"99999999999*", b"\nZONE ", b"nan"]

    def make(draw):
        return garbled(
            draw, draw.choice([sound[: sound.index(b"ZONE", 900)], tecplot_text(draw)[0]]), pieces
        )

    def attempt(raw):
        Path("flow.dat").write_bytes(raw)
        xdmd.open_snapshots("flow.dat").compute()

    assert len(fuzz(50, make, attempt)) == 2


def test_damaged_openfoam_entries():
    Path("values").write_text("inlet { speed 2; } // of the wind")
    entries = [
        '#include "values"\nflow ($:inlet.speed 0 0); /* a */ internalField uniform $flow;',
        "internalField nonuniform List<vector> 2((2 0 0) // a\n (2 0 0));",
        "a #codeStream { code #{ ; #}; }; internalField nonuniform List<vector> 2{(2 0 0)};",
    ]
    pieces = [b"{", b"}", b"(", b"$flow", b'"', b"/*", b"#include ", b'#include "U"', b"9999999999"]

    def make(draw):
        files.foam_text(Path("U"), draw.choice(entries), "Vector")
        return (whole := Path("U").read_bytes()), garbled(draw, whole, pieces)

    def attempt(case):
        Path("U").write_bytes(case[1])
        with explaining("U", "OpenFOAM"):
            values = (file := FoamFile(Path("U"))).internal_field(3, 2)
            file.units()
        if case[0].startswith(case[1]):
            close(values, [[2, 0, 0]] * 2)

    assert len(fuzz(200, make, attempt)) == 2


def test_xdmfs_functions():
    parts = [np.array([1.0, 2]), np.array([3.0, 5])]
    pieces = [b"$", b"$7", b"(", b";", b",", b"**", b"[", b".", b"9" * 400, b"(" * 300, b"\0"]

    def make(draw):
        text = draw.choice([b"JOIN($0 ; 2 * $1)", b"sqrt(($0 * $0) + 1.5e1)", b"JOIN($1, -$0)"])
        return garbled(draw, text, pieces).decode("latin-1")

    def attempt(text):
        with explaining("a.xmf", "XDMF"):
            assert evaluated(text, parts).dtype == float

    assert len(fuzz(300, make, attempt)) == 2


GREYS = np.random.default_rng(0).integers(256, size=(5, 8, 6), dtype=np.uint8)


def pages(folder):
    tifffile.imwrite(folder / "a.tif", GREYS, compression="zlib", metadata=None)
    return folder / "a.tif"


def stack(folder):
    tifffile.imwrite(folder / "a.tif", GREYS, imagej=True, metadata={"axes": "TYX", "finterval": 2})
    return folder / "a.tif"


def bands(folder):
    tags = files.geotiff_tags(["a", "b"])
    tifffile.imwrite(folder / "a.tif", GREYS, planarconfig="separate", extratags=tags)
    return folder / "a.tif"


def animation(folder):
    first, *rest = map(Image.fromarray, GREYS)
    first.save(folder / "a.png", save_all=True, append_images=rest, duration=40)
    return folder / "a.png"


def video(folder):
    return files.film(folder / "a.mkv", "mpeg4", 6, (16, 16))


@pytest.mark.parametrize("write", [pages, stack, bands, animation, video])
def test_damaged_images(write):
    path = write(Path())
    sound, (expected,) = path.read_bytes(), xdmd.open_snapshots(path).compute().values()

    @apart
    def attempt(raw):
        path.write_bytes(raw)
        (found,) = xdmd.open_snapshots(path).compute().values()
        if sound.startswith(raw):
            close(found, expected[: len(found)])

    assert fuzz(3, lambda draw: garbled(draw, sound, [b"\xff\xff\xff\x7f", b"\0"]), attempt)
