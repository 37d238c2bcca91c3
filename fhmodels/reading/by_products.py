"""The files that programs leave beside their result, and that would count a family twice."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

COMPRESSED_SUFFIX = re.compile(r"\.(gz|bz2|xz)$")

# Starting trees, bootstrap trees, checkpoints and traces are not estimates, even where a run left nothing else.
_NEVER_A_FAMILY = re.compile(
    r"\.(?:TMP|tmp|ckp~?|startTree|bootstraps|bionj|parstree|boottrees|ufboot|treels)$"
    r"|^RAxML_(?:bootstrap|rellBootstrap|parsimonyTree|randomTree|checkpoint|nodeLabelledRootedTree)\."
    r"|_phyml_(?:boot_trees|rand_trees|trace)"
)
_IQTREE_SUFFIXES = (
    "contree|iqtree|log|model|parttrees|runtrees|suptree|rooted_trees|imd_trees|"
    r"best_(?:model|scheme)\.nex|splits\.nex|(?:cf|tbe|rootstrap|timetree)\.(?:tree|rawtree|branch|nex|nwk|tree\.nex)"
)
_RAXML_NG_SUFFIXES = r"ancestralTree|bestPartitionTrees|bestTreeCollapsed|mlTrees|support\w*|consensusTree\w*"
_TREETIME_SUFFIXES = r"\.(?:nexus|nex|nwk|newick|json)"
_ENDING = r"\.(?:trees?|tre|nex|nexus|nxs|nwk|newick)"
_SUMMARY_WORD = r"(?:mcc|map|ccd\d|hipstr|summary|consensus|con|annotated)(?:[._-]?tree)?"
_LOG_WORD = r"(?:run|chain)[._-]?\d+|combined|posterior|asr|tree_with_trait|\(?(?:time|subst)\)?"
# A result's name, and the names of its by-products. The patterns' groups name the analysis, and must agree.
_RESULTS = [
    (re.compile(result), re.compile(others))
    for result, others in (
        (r"(.*)\.treefile", rf"(.*?)\.(?:{_IQTREE_SUFFIXES})"),
        (r"(.*)\.bestTree", rf"(.*)\.(?:{_RAXML_NG_SUFFIXES})"),
        (r"RAxML_bestTree\.(.*)", r"RAxML_(?:bipartitions\w*|result|rootedTree)\.(.*?)(?:\.RUN\.\d+)?"),
        (r"(.*)_phyml_tree.*", r"(.*)_phyml_ancestral_.*"),
        (r"(.*)\.con\.tre", r"(.*?)(?:(?:\.run\d+)?\.t|\.trprobs)"),
        # gctree ranks the trees that dnapars wrote to `outtree`.
        (r"(.*)inference\.1\.nk", r"(.*)inference\.(?!1\.nk$).*\.nk"),
        (r".*inference\.1\.nk", "outtree"),
        # dowser reroots RAxML-NG's tree, and then has the ancestors inferred.
        (r"(.*)\.raxml\.bestTree", r"(.*)(?:_rerooted\.tree|_asr\.raxml\.ancestralTree)"),
        # IgPhyML starts from a tree of the model GY94, and that run is named after the model.
        (r"(.*)_igphyml_(?:fig)?tree(?!(?:\.txt)?_(?i:gy)).*", r"(.*)_igphyml_tree(?:\.txt)?_(?i:gy).*"),
        # augur refines its raw tree.
        (r"(.*)tree(.*)\.nwk", r"(.*)tree[._-]raw(.*)\.nwk"),
        # Of TreeTime and simble, the tree in substitutions is kept, as other programs' trees are in those.
        (
            rf"(.*)divergence_tree(.*){_TREETIME_SUFFIXES}",
            rf"(.*?)(?:time|annotated_|auspice_)tree(.*){_TREETIME_SUFFIXES}",
        ),
        (r"all_simplified_trees\.nex", r"all_(?:full|pruned|pruned_time|simplified_time)_trees\.nex"),
        # Olmsted's split export has each tree twice, and only the tree's file has the nodes' counts.
        (r"tree\..+\.json", r"clones\..+\.json"),
        # Olmsted's input is a table of pairs, and the same trees as Newick.
        (r"(.*)pcp\.csv", r"(.*)trees\.csv"),
    )
]
# The same for a summary tree of BEAST or RevBayes, which users name themselves: x.mcc.tre sums up x_run_2.trees.
_POSTERIORS = [
    (re.compile(summary, re.IGNORECASE), re.compile(rf"{analysis}\.trees(?:\.txt)?", re.IGNORECASE))
    for summary in (
        rf"(.*?)(?:_tree_with_trait)?(?:\.trees)?[._-]{_SUMMARY_WORD}(?:{_ENDING})?(?:\.txt)?",
        rf"{_SUMMARY_WORD}[._-](.*){_ENDING}",
        r"(.*?)(?:_tree_with_trait)?(?:\.trees)?\.tree?",
    )
    for analysis in ("(.*?)(?:_tree_with_trait)?", rf"(.*?)(?:[._-](?:{_LOG_WORD}))*")
]


def by_products(paths: Iterable[Path]) -> set[Path]:
    """Return the files that never hold a family's estimated tree, or whose main result is in the same folder."""
    folders: dict[Path, dict[Path, str]] = defaultdict(dict)
    for path in paths:
        folders[path.parent][path] = COMPRESSED_SUFFIX.sub("", path.name)
    found = set()
    for files in folders.values():
        names = set(files.values())
        unwanted = set(filter(_NEVER_A_FAMILY.search, names))
        for result, other in _RESULTS + (_POSTERIORS if any(".trees" in name.lower() for name in names) else []):
            if analyses := {match.groups() for match in map(result.fullmatch, names) if match}:
                unwanted |= {match[0] for match in map(other.fullmatch, names) if match and match.groups() in analyses}
        found |= {path for path, name in files.items() if name in unwanted}
    return found
