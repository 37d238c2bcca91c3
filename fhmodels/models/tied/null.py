from fhmodels.models.tied.nulls import TiedNull as TiedNull
