"""The files that programs leave beside their result, and that would count a family twice."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

COMPRESSED_SUFFIX = re.compile(r"\.(gz|bz2|xz)$")

_BEST_OF_GCTREE = "inference.1.nk"
# A by-product's name, and the result that makes it one.
_RESULTS = {
    re.compile(pattern): result
    for pattern, result in {
        r"(.*)\.(?:bionj|boottrees|ckp|contree|iqtree|log|model|parstree|suptree|treels|ufboot)": r"\1.treefile",
        r"(.*)\.(?:ancestralTree|bestTreeCollapsed|bootstraps|mlTrees|startTree|support\w*)": r"\1.bestTree",
        r"RAxML_(?:bipartitions\w*|bootstrap|parsimonyTree|result)\.(.*?)(?:\.RUN\.\d+)?": r"RAxML_bestTree.\1",
        r"(.*)_phyml_(?:boot|rand)_trees(.*)": r"\1_phyml_tree\2",
        r"(.*)inference\.(?!1\.nk$).*\.nk": rf"\1{_BEST_OF_GCTREE}",
    }.items()
}


def by_products(paths: Iterable[Path]) -> set[Path]:
    """Those of the files whose result is among them, in the same folder."""
    folders: dict[Path, dict[Path, str]] = defaultdict(dict)
    for path in paths:
        folders[path.parent][path] = COMPRESSED_SUFFIX.sub("", path.name)
    found = set()
    for files in folders.values():
        names = set(files.values())
        # gctree ranks the trees that dnapars wrote to `outtree`.
        ran_gctree = any(name.endswith(_BEST_OF_GCTREE) for name in names)
        for path, name in files.items():
            results = (
                match.expand(result) for pattern, result in _RESULTS.items() if (match := pattern.fullmatch(name))
            )
            if not names.isdisjoint(results) or (ran_gctree and name == "outtree"):
                found.add(path)
    return found
