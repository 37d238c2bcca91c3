from fhmodels.models.tied.nulls import MemorylessNull as MemorylessNull
