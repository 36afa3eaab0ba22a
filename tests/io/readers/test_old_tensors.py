"""The first release kept symmetric tensors in the order of their files, and wrote this model."""

from pathlib import Path

import pytest

import xdmd


def test_an_old_model_of_tensors_says_that_their_order_has_changed():
    with pytest.warns(xdmd.ModelWarning, match="symmetric tensors.*fit it again"):
        xdmd.load(Path(__file__).with_name("old_tensors.xdmd"))
