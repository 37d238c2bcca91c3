"""Each message that names a flag or a command as its remedy: provoke it, follow the advice, and see it gone."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import fhmodels as fh
from fhmodels.cli import main

TREE = "((a:1,b:2):1,c:4,naive:1);"
FILES = {
    "tree.nwk": TREE,
    "negative.nwk": "((a:1,b:-2):1,c:4)naive;",
    "two_germlines.nwk": "((a:1,naive:2):1,(c:4,germline:1):1);",
    "unrooted.nwk": "((a:1,b:2):1,c:4,start:1);",
    "guessed.nwk": "((a:1,b:2):1,(c:4,my_germline_7:1):1);",
    "mixed.nwk": f"{TREE}\n((d:1,e:2):1,f:4);",
    "field.nwk": "((a:1[&&NHX:cells=3],b:2[&&NHX:cells=1]):1,c:4[&&NHX:cells=2])naive;",
    "counted.nwk": "((a@3:1,b@1:2):1,c@2:4)naive;",
    "dated.nwk": "((a@20:1,b@20:2):1,c@20:4)naive;",
    "inner.nwk": "((seq1:1,seq2:2)seq3:1,(seq4:4)seq5:1)naive;",
    "flat.nwk": "((a:0,b:0,c:0,d:0):1,e:1)naive;",
    "tiny.nwk": "((a:1e-6,b:2e-6):1e-6,c:4e-6)naive;",
    "rounded.nwk": "(((a:111.111,b:111.112):122.222,c:233.331):111.111,(d:244.441,e:244.444):100.002);",
    "per_site.nwk": "((a:0.0033,b:0.0067):0.0033,c:0.0133,naive:0.0033);",
    "long.nwk": "((a:1.5,b:2.5):1.5,c:4.5,naive:1.5);",
    "no_germline.nwk": "((a:0.0033,b:0.0067):0.0033,(c:0.0133,ref:0.0033):0.0033);",
    "equals.nwk": f"{TREE}\n((a:1,c:2):1,b:4,naive:1);",
    "ladder.nwk": "((a:1,b:1):1,c:2);\n((d:2,e:2):1,(f:1,g:1):2);\n(((h:1,i:1):1,j:2):1,(k:2,l:2):1);\n" * 3,
    "named.nwk": f"x{TREE}\ny((d:1,e:2):1,(f:4,g:1):1)naive;",
    "naive.fasta": ">heavy\nCAGGTGCAGCTGGTGCAGTCTGGG\n",
    "counts.tsv": "sequence_id\tduplicate_count\na\t2\nb\t1\nc\t3\n",
    "two_counts.tsv": "sequence_id\tabundance\tmultiplicity\na\t2\t1\nb\t1\t2\nc\t3\t1\n",
    "vague.tsv": "sequence_id\tseen\na\t2\nb\t1\nc\t3\n",
    "labels.csv": "id,day\nx,1\ny,2\n",
    "study.csv": "id,dose,day,batch,mouse\n"
    + "".join(f"trees.nwk:{n + 1},{n * n / 8},{n % 2},b{n % 2},m{n // 2}\n" for n in range(12)),
    "subjects.csv": "id,day,donor,mouse,animal_tag,cage\n"
    + "".join(f"trees.nwk:{n + 1},{n % 2},d{n // 4},m{n // 2},{f'a{n}' if n else 'NA'},c{n % 4}\n" for n in range(12)),
    "odd_key.csv": "what,day\nx,1\ny,2\n",
    "two_keys.csv": "first,second,day\nx,y,1\ny,x,2\n",
}
QUICK = "trainer.accelerator=cpu trainer.max_epochs=1"
TRAIN, FOLDS = f"train trees.nwk {QUICK} -o", f"crossvalidate trees.nwk {QUICK} -o"
STUDY = "contrast trees.nwk --metadata study.csv --by"
SUBJECTS = "trees.nwk --metadata subjects.csv"
# A command, what it says, and each way to follow that: words to add, and after "!" the words to leave out.
REMEDIES = [
    ("stats negative.nwk", "is negative", "--clamp-negative"),
    ("stats tree.nwk --max-leaves 2", "more than", "!--max-leaves 2"),
    ("stats tree.nwk --min-leaves 4", "no trees were read", "!--min-leaves 4"),
    ("stats two_germlines.nwk", "could be the germline", "--outgroup naive", "--rooted"),
    ("stats unrooted.nwk", "may be unrooted", "--outgroup start", "--rooted"),
    ("stats guessed.nwk", "taken for the germline", "--outgroup my_germline_7", "--rooted"),
    ("stats mixed.nwk", "rooted as written although", "--outgroup '[nf]*'", "--rooted"),
    ("stats tree.nwk --rooted --outgroup a", "only one of them", "!--rooted", "!--outgroup a"),
    ("stats field.nwk", "not used", "--abundance-column cells"),
    ("stats counted.nwk", "were not used", "--abundances"),
    ("stats dated.nwk --abundances", "like a date", "!--abundances"),
    ("stats counted.nwk --abundances --merge-identical", "keeps every cell", "!--abundances", "!--merge-identical"),
    ("stats tree.nwk --abundances", "no counts were found", "--abundance-table counts.tsv"),
    ("stats tree.nwk --abundance-table two_counts.tsv", "could be", "--abundance-column abundance"),
    ("stats tree.nwk --abundance-table vague.tsv", "named for counts", "--abundance-column seen"),
    ("stats inner.nwk", "got no leaf", "--ancestors 'seq.*'"),
    ("stats flat.nwk", "length floor", "--merge-identical"),
    ("stats tiny.nwk", "length floor", "--tolerance 1e-8"),
    ("stats rounded.nwk", "last digit", "--tolerance 0.01", "--isochronous"),
    ("stats tree.nwk --isochronous", "different depths", "!--isochronous"),
    ("stats long.nwk --sequence-length 300", "per site", "!--sequence-length 300"),
    ("stats equals.nwk", "the same leaf names", "--first-tree"),
    ("stats named.nwk --key id", "names a column of a table", "--metadata labels.csv"),
    ("stats named.nwk --where day=1", "table of labels", "--metadata labels.csv"),
    ("stats named.nwk --metadata labels.csv", "is used", "--where day=1"),
    ("stats named.nwk --metadata odd_key.csv --where day=1", "confirm that", "--key what"),
    ("stats named.nwk --metadata two_keys.csv --where day=1", "choose the right one", "--key first"),
    ("stats named.nwk --metadata labels.csv --where day=1 --where day=2", "no tree meets", "!--where day=2"),
    ("stats inner.nwk --ancestors seq", "matches no inner label", "--ancestors 'seq.*' !--ancestors seq"),
    ("stats tree.nwk --seed 1 --seed 2", "given twice", "!--seed 1"),
    ("score pretrained:gcreplay per_site.nwk", "substitutions per site", "--sequence-length 300"),
    ("score pretrained:gcreplay tree.nwk --merge-identical", "keeps every cell", "--no-abundances"),
    (
        "score pretrained:gcreplay trees.nwk --no-abundances --against branching",
        "flatters",
        "--against memoryless !--against branching",
    ),
    ("score pretrained:gcreplay trees.nwk", "a leaf for each cell", "--no-abundances"),
    ("score pretrained:g001 per_site.nwk --sequence-length 300", "are whole counts", "!--sequence-length 300"),
    ("score pretrained:g001 no_germline.nwk", "none was found", "--outgroup ref", "--rooted"),
    ("score tolerant per_site.nwk", "collapses most", "--sequence-length 300"),
    ("stats tree.nwk -o named.nwk", "would be lost", "--overwrite"),
    ("sample coalescent --count 1 --leaves 5 -o named.nwk", "would be lost", "--overwrite"),
    ("score top-down tree.nwk --by-node --unusual", "leave out", "!--unusual"),
    ("score top-down tree.nwk --device cuda:99", "cannot be used", "--device cpu !--device cuda:99"),
    ("sample coalescent --count 1", "no tree sizes", "--leaves 5"),
    ("sample coalescent --count 1 --leaves 5 --sequence-length 300", "divides whole counts", "!--sequence-length 300"),
    ("enumerate --leaves 20", "too many to list", "--limit 3"),
    ("enumerate --leaves 30 --ties", "too many tied trees", "--limit 3"),
    ("enumerate --leaves 3 --ties --count-only", "no formula", "!--count-only"),
    ("enumerate --leaves 3 --ties --isochronous", "leave out", "!--isochronous", "!--ties"),
    ("compare trees.nwk --model top-down -o x --json x", "give each its own", "--json y !--json x"),
    ("contrast trees.nwk", "label the trees", "--by-pattern '(:1|:)'"),
    (
        "contrast trees.nwk named.nwk --reference z",
        "is not a group",
        "--reference named.nwk !--reference z",
    ),
    ("contrast trees.nwk named.nwk --metadata labels.csv", "no column of", "!--metadata labels.csv"),
    ("contrast trees.nwk ladder.nwk --rooted", "holds for every group", "!--rooted"),
    (f"{STUDY} dose", "different numbers", "--trend"),
    (f"{STUDY} batch --trend", "needs numbers", "!--trend"),
    (f"{STUDY} dose --trend --reference 0.0", "a trend has none", "!--reference 0.0"),
    (f"{STUDY} day --adjust batch", "cannot be separated", "!--adjust batch"),
    (f"{STUDY} dose --trend --block day --block mouse", "given twice", "!--block day"),
    (f"contrast {SUBJECTS} --by day", "group the trees differently", "--block donor"),
    (f"contrast {SUBJECTS} --by day --block animal_tag", "gives no subject", "--block none !--block animal_tag"),
    (
        f"contrast {SUBJECTS} --by day --block none --adjust cage",
        "lies in one group",
        "--block cage !--block none --adjust cage",
    ),
    (f"compare {SUBJECTS} --draws 1", "group the trees differently", "--block donor"),
    ("sequences tree.nwk --germline naive.fasta -o new", "no mutation rates", "--mutability human"),
    (f"{TRAIN} run", "already holds a run", "--resume", "--overwrite"),
    (f"{TRAIN} run --resume", "might improve further", "trainer.max_epochs=500 trainer.patience=1"),
    (f"{TRAIN} run --resume seed=3", "cannot resume", "!seed=3"),
    (f"{TRAIN} run --resume --from pretrained:g001", "cannot resume", "!--from pretrained:g001"),
    (f"{TRAIN} new --from pretrained:g001 model=table", "keeps the architecture", "!model=table"),
    (f"train ladder.nwk {QUICK} -o new model=phylogram --isochronous", "leave out", "!--isochronous"),
    (f"{FOLDS} new --folds 13", "cannot fill", "--folds 2 !--folds 13"),
    (f"{FOLDS} unfinished --folds 2", "no fold-1", "--overwrite"),
    (f"{FOLDS} unfinished --folds 2 --resume", "no fold-1", "--overwrite !--resume"),
    (f"{FOLDS} new --folds 2 --metadata subjects.csv", "group the trees differently", "--block mouse"),
]


@pytest.fixture(scope="module")
def files(tmp_path_factory, example):
    folder = tmp_path_factory.mktemp("remedies")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    fh.write(example[:12], folder / "trees.nwk", ids=False)
    assert main(["train", str(folder / "trees.nwk"), *QUICK.split(), "-o", str(folder / "run")]) == 0
    tolerant = ["--model", "beta", "--tolerance", "0.6", "-o", str(folder / "tolerant")]
    assert main(["train", str(folder / "trees.nwk"), *QUICK.split(), *tolerant]) == 0
    shutil.copytree(folder / "run", folder / "unfinished" / "fold-2")
    return folder


@pytest.mark.parametrize(
    ("command", "problem", "remedy"), [(command, problem, way) for command, problem, *ways in REMEDIES for way in ways]
)
def test_the_advice_ends_the_problem(cli, files, command, problem, remedy):
    shutil.copytree(files, Path(), dirs_exist_ok=True)
    message = next(line for line in cli(*shlex.split(command)).err.splitlines() if problem in line)
    assert re.search("[-a-z_.]+", remedy)[0].removesuffix("-pattern") in message or remedy == "!model=table"
    shutil.rmtree("new", ignore_errors=True)
    added, _, left_out = remedy.partition("!")
    outcome = cli(*shlex.split(f"{command.replace(left_out, '')} {added}"))
    assert (outcome.status, problem in outcome.err) == (0, False), outcome.err
