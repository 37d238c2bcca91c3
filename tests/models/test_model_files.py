import json
import pickle
from pathlib import Path

import pytest
import safetensors
import safetensors.torch
import torch

import fhmodels as fh


@pytest.fixture
def saved(tmp_path):
    fh.NeighborModel(hidden=8).save(tmp_path / "model.safetensors")
    return tmp_path / "model.safetensors"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": "2"}, "newer.*upgrade"),
        ({"format": "pt"}, "another program"),
        ({"architecture": "os.system"}, "no architecture.*upgrade"),
        ({"settings": json.dumps({"hidden": 10**6})}, "damaged"),
        ({"settings": "{"}, "damaged"),
        ({"format_version": "one"}, "damaged"),
    ],
)
def test_each_fault_in_the_description_has_its_message(saved, change, message):
    with safetensors.safe_open(saved, "pt") as file:
        metadata = file.metadata()
    saved.write_bytes(safetensors.torch.save(safetensors.torch.load(saved.read_bytes()), metadata | change))
    with pytest.raises(fh.InputError, match=message):
        fh.load(saved)


@pytest.mark.parametrize("length", [0, 5, 40, -1])
def test_a_truncated_file(saved, length):
    saved.write_bytes(saved.read_bytes()[:length])
    with pytest.raises(fh.InputError, match="truncated"):
        fh.load(saved)


def test_a_pickle_is_refused_without_being_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    (tmp_path / "plain").write_bytes(pickle.dumps(Trap()))
    torch.save(Trap(), tmp_path / "zipped")
    for name in ("plain", "zipped"):
        with pytest.raises(fh.InputError, match="not a model file"):
            fh.load(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_equal_models_give_equal_files(saved, tmp_path):
    fh.NeighborModel(hidden=8).save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == saved.read_bytes()


def test_names_and_folders(saved):
    assert fh.load(saved.parent).hidden == 8
    assert fh.load("uniform", isochronous=True).isochronous
    assert (fh.load("beta:10,1").alpha, fh.load("beta:10,1").beta) == pytest.approx((10, 1))
    for name, message in (("beta:1", "two numbers"), ("beta:0,1", "positive"), ("topdown", "top-down")):
        with pytest.raises(fh.InputError, match=message):
            fh.load(name)
    with pytest.raises(fh.InputError, match="cannot be mixed"):
        fh.load(saved, isochronous=True)
