from fhmodels.models.tied.nulls import BranchingNull as BranchingNull
