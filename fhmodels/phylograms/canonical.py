from fhmodels.phylograms.table import tabulate as tabulate
