import json
import pickle
from pathlib import Path

import pytest
import safetensors
import safetensors.torch
import torch

import fhmodels as fh

VERSION_1 = {"format_version": "1", "checksum": ""}  # Such a file needs no checksum.


@pytest.fixture
def saved(tmp_path):
    fh.NeighborModel(hidden=8).save(tmp_path / "model.safetensors")
    return tmp_path / "model.safetensors"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": "3"}, "newer.*upgrade"),
        ({"format": "pt"}, "another program"),
        ({"architecture": "os.system"} | VERSION_1, "no architecture.*upgrade"),
        ({"settings": json.dumps({"hidden": 10**6})} | VERSION_1, "do not fit"),
        ({"settings": "{"} | VERSION_1, "do not fit"),
        ({"format_version": "1"}, "edited"),
        ({"checksum": ""}, "edited"),
        ({"format_version": "one"}, "damaged"),
    ],
)
def test_each_fault_in_the_description_has_its_message(saved, change, message):
    with safetensors.safe_open(saved, "pt") as file:
        metadata = file.metadata()
    saved.write_bytes(safetensors.torch.save(safetensors.torch.load(saved.read_bytes()), metadata | change))
    with pytest.raises(fh.InputError, match=message):
        fh.load(saved)


def test_no_byte_of_a_file_changes_unnoticed(tmp_path):
    fh.load("pretrained:g001").save(path := tmp_path / "model")
    content = path.read_bytes()
    header_end = content.rindex(b"}}", 0, 8 + int.from_bytes(content[:8], "little"))
    places = [content.index(b"5e-05"), *range(8, header_end, 29), *range(header_end + 10, len(content), 997)]
    for place in places:
        path.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
        with pytest.raises(fh.InputError):
            fh.load(path)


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
