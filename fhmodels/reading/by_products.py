"""The files that programs leave beside their result, and that would count a family twice."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

COMPRESSED_SUFFIX = re.compile(r"\.(gz|bz2|xz)$")

_BEST_OF_GCTREE = "inference.1.nk"
_OF_IQTREE = (
    "bionj|boottrees|ckp|contree|iqtree|log|model|parstree|parttrees|runtrees|suptree|treels|ufboot|"
    r"best_(?:model|scheme)\.nex|splits\.nex|(?:cf|rootstrap|timetree)\.(?:tree|branch|nex|nwk|tree\.nex)"
)
_OF_RAXML_NG = r"ancestralTree|bestPartitionTrees|bestTreeCollapsed|bootstraps|mlTrees|startTree|support\w*"
# A by-product's name, and the result that makes it one.
_RESULTS = {
    re.compile(pattern): result
    for pattern, result in {
        rf"(.*?)\.(?:{_OF_IQTREE})": r"\1.treefile",
        rf"(.*)\.(?:{_OF_RAXML_NG})": r"\1.bestTree",
        r"RAxML_(?:bipartitions\w*|bootstrap|parsimonyTree|result)\.(.*?)(?:\.RUN\.\d+)?": r"RAxML_bestTree.\1",
        r"(.*)_phyml_(?:boot|rand)_trees(.*)": r"\1_phyml_tree\2",
        r"(.*)inference\.(?!1\.nk$).*\.nk": rf"\1{_BEST_OF_GCTREE}",
        r"(.*?)(?:(?:\.run\d+)?\.t|\.trprobs)": r"\1.con.tre",
    }.items()
}
_ENDING = r"\.(?:trees?|tre|nex|nexus|nxs|nwk|newick)"
_SUMMARY_WORD = r"(?:mcc|map|ccd\d|hipstr|summary|consensus|con|annotated)(?:[._-]?tree)?"
# What is left of these names when they match, such as `x` of `x_run_2.trees` and of `x.mcc.tre`, is the analysis.
_POSTERIOR = re.compile(r"((.*?)(?:[._-](?:(?:run|chain)[._-]?\d+|combined|posterior))*)\.trees(?:\.txt)?", re.I)
_SUMMARIES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(.*?)(?:\.trees)?[._-]{_SUMMARY_WORD}(?:{_ENDING})?(?:\.txt)?",
        rf"{_SUMMARY_WORD}[._-](.*){_ENDING}",
        r"(.*?)(?:\.trees)?\.tree?",
    )
]
_OF_TREETIME = re.compile(
    r"(.*?)(?:(divergence_tree)|timetree|annotated_tree|auspice_tree)(.*)\.(?:nexus|nex|nwk|newick|json)"
)


def by_products(paths: Iterable[Path]) -> set[Path]:
    """Those of the files whose result is among them, in the same folder."""
    folders: dict[Path, dict[Path, str]] = defaultdict(dict)
    for path in paths:
        folders[path.parent][path] = COMPRESSED_SUFFIX.sub("", path.name)
    found = set()
    for files in folders.values():
        names = set(files.values())
        spare = {name for rule in (_beside_results, _posteriors, _of_treetime, _of_olmsted) for name in rule(names)}
        found |= {path for path, name in files.items() if name in spare}
    return found


def _beside_results(names: set[str]) -> Iterator[str]:
    for name in names:
        results = (match.expand(result) for pattern, result in _RESULTS.items() if (match := pattern.fullmatch(name)))
        if not names.isdisjoint(results):
            yield name
    # gctree ranks the trees that dnapars wrote to `outtree`.
    if any(name.endswith(_BEST_OF_GCTREE) for name in names):
        yield "outtree"


def _posteriors(names: set[str]) -> Iterator[str]:
    """Of BEAST and RevBayes, whose summaries users name themselves."""
    posteriors = [match for name in names if (match := _POSTERIOR.fullmatch(name))]
    if posteriors:
        summed_up = {match[1] for name in names for pattern in _SUMMARIES if (match := pattern.fullmatch(name))}
        yield from (match[0] for match in posteriors if not summed_up.isdisjoint(match.groups()))


def _of_treetime(names: set[str]) -> Iterator[str]:
    """The tree in substitutions is kept, as other programs' trees are in those."""
    trees = [match for name in names if (match := _OF_TREETIME.fullmatch(name))]
    runs = {match.group(1, 3) for match in trees if match[2]}
    yield from (match[0] for match in trees if not match[2] and match.group(1, 3) in runs)


def _of_olmsted(names: set[str]) -> Iterator[str]:
    """A split export has each tree in its data set's file and in one of its own. Only that has the nodes' counts."""
    if any(re.fullmatch(r"tree\..+\.json", name) for name in names):
        yield from (name for name in names if re.fullmatch(r"clones\..+\.json", name))
