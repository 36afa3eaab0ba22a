"""Pictures, TIFF and video, written by their own libraries."""

import tracemalloc

import av
import numpy as np
import pytest
import tifffile
from PIL import Image
from solver_files import film, geotiff_tags
from support import close

import xdmd
from xdmd import open_snapshots
from xdmd.runtime.memory import Budget

COLOURS = np.random.default_rng(0).integers(256, size=(5, 20, 24, 3), dtype=np.uint8)
GREYS = np.array([Image.fromarray(frame).convert("L") for frame in COLOURS])
DEEP = GREYS.astype("u2") * 200


@pytest.mark.parametrize("suffix", [".png", ".BMP", ".tif"])
def test_a_folder_of_pictures(suffix, tmp_path):
    for n, frame in enumerate(COLOURS):
        Image.fromarray(frame).save(tmp_path / f"frame_{4 * n}{suffix}")
    field = open_snapshots(tmp_path)["grey"]
    assert (field == GREYS).all()
    close(field["time"], 4 * np.arange(5))
    assert field.sel(time=0, x=0, y=19) == GREYS[0, 0, 0]


@pytest.mark.parametrize("suffix", [".png", ".pgm", ".tif"])
def test_sixteen_bits_are_kept(suffix, tmp_path):
    for n, frame in enumerate(DEEP):
        Image.fromarray(frame.astype("i4") if suffix == ".pgm" else frame).save(
            tmp_path / f"{n}{suffix}"
        )
    assert (open_snapshots(tmp_path)["grey"] == DEEP).all()


def test_pictures_of_two_sizes_are_refused(tmp_path):
    for n, frame in enumerate(GREYS):
        Image.fromarray(frame[: 10 if n == 2 else 20]).save(tmp_path / f"{n}.png")
    with pytest.raises(xdmd.InputError, match=r"2\.png"):
        open_snapshots(tmp_path).compute()


@pytest.mark.parametrize("suffix", [".gif", ".png"])
def test_an_animation(suffix, tmp_path):
    first, *rest = map(Image.fromarray, GREYS)
    first.save(tmp_path / f"a{suffix}", save_all=True, append_images=rest, duration=40)
    field = open_snapshots(tmp_path)["grey"]
    assert (field == GREYS).all()
    close(field["time"], 0.04 * np.arange(5))


def test_a_tiff_with_a_palette(tmp_path):
    pictures = [Image.fromarray(frame).quantize(16) for frame in COLOURS]
    pictures[0].save(tmp_path / "a.tif", save_all=True, append_images=pictures[1:])
    expected = np.array([picture.convert("L") for picture in pictures])
    assert (open_snapshots(tmp_path)["grey"] == expected).all()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"byteorder": ">", "bigtiff": True},
        {"compression": "zlib", "predictor": True, "tile": (16, 16), "metadata": None},
        {"imagej": True, "truncate": True},
    ],
)
def test_the_pages_of_a_tiff(settings, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", DEEP, photometric="minisblack", **settings)
    assert (open_snapshots(tmp_path / "a.tif")["grey"] == DEEP).all()


def test_pages_that_were_appended_and_a_preview(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for frame in COLOURS:
            file.write(frame.transpose(2, 0, 1), photometric="rgb", planarconfig="separate")
        file.write(GREYS[0, ::4, ::4], subfiletype=1)
    assert (open_snapshots(tmp_path)["grey"] == GREYS).all()


@pytest.mark.parametrize(
    ("kind", "notes"),
    [("imagej", {"finterval": 0.5}), ("ome", {"TimeIncrement": 500, "TimeIncrementUnit": "ms"})],
)
def test_a_microscopes_stack_keeps_its_axes_and_its_interval(kind, notes, tmp_path):
    stack = COLOURS.transpose(0, 3, 1, 2)
    tifffile.imwrite(tmp_path / "a.tif", stack, metadata={"axes": "TZYX"} | notes, **{kind: True})
    field = open_snapshots(tmp_path)["grey"]
    assert (field.transpose("time", "z", "y", "x") == stack).all()
    close(field["time"], 0.5 * np.arange(5))


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize(
    "settings", [{"rowsperstrip": 3}, {"tile": (16, 16), "compression": "lzw", "predictor": True}]
)
def test_the_bands_of_a_geotiff_are_steps_and_keep_their_values(planar, settings, tmp_path):
    bands = GREYS[:3].astype("f4") / 7 - 10
    bands[:, 2, 3] = -9999
    stored = bands if planar == "separate" else bands.transpose(1, 2, 0)
    dates = [f"ndvi_2020.01.{day}" for day in (11, 21, 31)]
    settings = settings | {"planarconfig": planar, "extratags": geotiff_tags(dates)}
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", **settings)
    field = open_snapshots(tmp_path)["band"]
    close(field, np.where(bands == -9999, np.nan, bands))
    close(open_snapshots(tmp_path)["band"][1, 17:, ::5], bands[1, 17:, ::5])
    close(field.sel(time="2020-01-21", x=10.75, y=49.875), bands[1, 0, 1])
    assert field["y"].attrs["units"] == "degrees_north"


def test_a_geotiff_for_each_day(tmp_path):
    for n, band in enumerate(DEEP):
        tifffile.imwrite(tmp_path / f"rain_2020030{n + 1}.tif", band, extratags=geotiff_tags())
    close(open_snapshots(tmp_path)["band"].sel(time="2020-03-02", y=49.875), DEEP[1, 0])


def test_several_files_of_undated_bands_are_doubted(tmp_path):
    for n, frame in enumerate(COLOURS):
        tifffile.imwrite(tmp_path / f"{n}.tif", frame, extratags=geotiff_tags())
    with pytest.warns(xdmd.ModelWarning, match="bands.*are taken for steps"):
        open_snapshots(tmp_path)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(Budget, "block", 7 * 96 * 128 * 8)


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.mp4", "libx264"), ("a.mkv", "libx264"), ("a.avi", "mpeg4"), ("a.mts", "libx264")],
)
def test_video_in_blocks_is_the_video_decoded_from_its_start(name, codec, tmp_path, small_blocks):
    path = film(tmp_path / name, codec, 50, (96, 128))
    with av.open(str(path)) as container:
        expected = np.array([f.to_ndarray(format="gray") for f in container.decode(video=0)])
    field = open_snapshots(path)["grey"]
    assert len(field.chunks[0]) > 2
    assert (field == expected).all()
    close(field["time"], np.arange(50) * 1001 / 30000)


def test_a_long_video_is_not_held_in_memory(tmp_path, small_blocks):
    path = film(tmp_path / "a.avi", "mjpeg", 400, (96, 128))
    open_snapshots(path)["grey"][0].compute()
    tracemalloc.start()
    open_snapshots(path)["grey"].max().compute(scheduler="sync")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * 96 * 128
