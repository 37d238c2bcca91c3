"""Who starts the processes of a job. SLURM is simulated by its variables, and no process is started."""

import os

import pytest
from pytorch_lightning.plugins.environments import LightningEnvironment, SLURMEnvironment, TorchElasticEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities import rank_zero_only

import fhmodels as fh
from fhmodels.training.settings import Settings
from fhmodels.training.trainer import build_trainer

JOB = {"NTASKS": 2, "NTASKS_PER_NODE": 2, "NNODES": 1, "PROCID": 0, "LOCALID": 0, "NODEID": 0, "JOB_NAME": "job.sh"}
SECOND_TASK = {"STEP_NUM_TASKS": 2, "PROCID": 1, "LOCALID": 1}


@pytest.fixture
def trainer_in(monkeypatch):
    monkeypatch.setattr(rank_zero_only, "rank", 0)

    def build(variables, **options):
        for name, value in (JOB | variables).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        return build_trainer(Settings(trainer={"accelerator": "cpu", "devices": 2} | options))

    return build


@pytest.mark.parametrize("name", ["job.sh", "interactive", "bash"])
@pytest.mark.parametrize("strategy", [lambda: "ddp", DDPStrategy], ids=["named", "object"])
def test_the_tasks_of_srun_train_together_whatever_the_job_is_named(trainer_in, name, strategy):
    trainer = trainer_in(SECOND_TASK | {"JOB_NAME": name}, strategy=strategy())
    assert isinstance(trainer.strategy.cluster_environment, SLURMEnvironment)
    assert (trainer.global_rank, trainer.world_size) == (1, 2)


@pytest.mark.parametrize("name", ["job.sh", "interactive"])
def test_counts_that_the_step_does_not_have_are_refused(trainer_in, name):
    with pytest.raises(fh.InputError, match=r"srun started 3 tasks.*trainer=slurm"):
        trainer_in({"JOB_NAME": name, "NTASKS": 3, "STEP_NUM_TASKS": 3})


def test_a_batch_script_of_several_tasks_needs_srun_or_torchrun(trainer_in, monkeypatch):
    with pytest.raises(fh.InputError, match=r"2 tasks.*put srun before"):
        trainer_in({})
    monkeypatch.setenv("TORCHELASTIC_RUN_ID", "0")
    for name, value in {"RANK": 0, "LOCAL_RANK": 0, "GROUP_RANK": 0, "WORLD_SIZE": 2}.items():
        monkeypatch.setenv(name, str(value))
    assert isinstance(trainer_in({}).strategy.cluster_environment, TorchElasticEnvironment)


@pytest.mark.parametrize(
    ("variables", "has_terminal", "kind"),
    [
        ({"JOB_NAME": "interactive"}, True, LightningEnvironment),
        ({"JOB_NAME": "bash", "STEP_NUM_TASKS": 2, "PTY_PORT": 1}, True, LightningEnvironment),
        ({"JOB_NAME": "bash", "STEP_NUM_TASKS": 2, "PTY_PORT": 1}, False, SLURMEnvironment),
        ({"NTASKS": 1, "STEP_NUM_TASKS": 1}, False, LightningEnvironment),
    ],
    ids=["typed under salloc", "typed under srun --pty", "srun from such a shell", "the only task"],
)
def test_a_command_that_runs_once_starts_the_processes_itself(trainer_in, monkeypatch, variables, has_terminal, kind):
    monkeypatch.setattr(os, "isatty", lambda descriptor: has_terminal)
    assert isinstance(trainer_in(variables).strategy.cluster_environment, kind)
