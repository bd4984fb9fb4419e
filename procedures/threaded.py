"""A run on a thread of its own, under pymeasure's Worker."""

from collections.abc import Callable

from pymeasure.experiment import Procedure, Results, Worker

from procedures.run import Job, Runner


class RunProcedure(Procedure):  # type: ignore[misc]
    """pymeasure's Worker only logs exceptions, so the outcome is in `runner`."""

    def __init__(self, job: Job, stopping: Callable[[], bool], over: Callable[[], None]) -> None:
        super().__init__()
        self.runner, self._over = Runner(job, stopping), over

    def execute(self) -> None:
        """The bench is made safe here, since the Worker logs before `shutdown`, and may block."""
        try:
            self.runner.measure()
        finally:
            self.runner.shut_down()
            self._over()


class _Unrecorded(Results):  # type: ignore[misc]
    """The Worker insists on a Results, whose constructor would start a CSV file."""

    def __init__(self, procedure: Procedure) -> None:
        self.procedure, self.data_filenames = procedure, list[str]()

    def store_metadata(self) -> None:
        """There is no file to store it in."""


def worker_for(procedure: RunProcedure) -> Worker:
    """Not yet started."""
    return Worker(_Unrecorded(procedure))
