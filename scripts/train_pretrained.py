"""Train the models that the package ships, on the training parts of the data sets in docs/data.md.

    python scripts/train_pretrained.py DATA -o FOLDER [--only g001]

The files in fhmodels/data/ came from this script. Another machine may round differently, and the default settings
may have changed since, so compare figures and not bytes, and give changed weights a new name.
"""

import argparse
from pathlib import Path

import fhmodels as fh
from fhmodels.models.files import PRETRAINED


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", choices=PRETRAINED, default=PRETRAINED)
    arguments = parser.parse_args()
    data = arguments.data
    sets = {
        "g001": (data / "g001" / "train.tsv", data / "g001" / "test.tsv", None),
        "gcreplay": (data / "gcreplay" / "train", data / "gcreplay" / "test", data / "gcreplay" / "cells.tsv"),
        "np-klh": (data / "np-klh" / "train.nwk", data / "np-klh" / "test.nwk", None),
    }
    for name in arguments.only:
        training, test, table = sets[name]
        model = fh.PhylogramModel()
        fh.fit(model, fh.read(training, abundance_table=table), method="adamw", trainer={"accelerator": "cpu"})
        model.save(arguments.output / f"{name}.safetensors")
        if table:
            readings = (fh.read(training), fh.read(training, ancestors=""))
            hashes = sorted({int(shape) for trees in readings for shape in trees.nodes.fingerprints})
            (arguments.output / f"{name}_shapes.txt").write_text("".join(f"{shape}\n" for shape in hashes))
        for own in (model, fh.MemorylessNull.of(model)):
            scores = fh.score(own.double(), fh.read(test, abundance_table=table))
            figures = f"shapes {scores.nats_per_leaf:.3f}, lengths {scores.length_nats_per_leaf:.3f}"
            print(f"{name}, {own.architecture}, nats per leaf on the test part: {figures}")


if __name__ == "__main__":
    main()
