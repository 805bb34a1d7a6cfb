"""Run the job in a ticket. Every rule comes down to this."""

import signal
import sys
from pathlib import Path

from koopfoam.files.folders import exclusive_folder, remove
from koopfoam.files.text import write_json
from koopfoam.messages import plain_messages
from koopfoam.scheduling.tickets import Ticket
from koopfoam.study.jobs.result import versions
from koopfoam.study.jobs.venue import Venue


def work(path: Path) -> None:
    """A user's error ends the process with one message."""
    ticket = Ticket.load(path)
    job, result = ticket.job, ticket.job.result
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the job tidies up
    # The same job may still be running, if only the Snakemake that started it was killed.
    with (
        plain_messages(result.log(), f"{result.path()}: ") as notices,
        exclusive_folder(result.work),
    ):
        venue = Venue(result, ticket.site, ticket.checkpoint)
        for needed in job.needs().values():
            for other in needed:
                other.record()
        result.path(".json").unlink(missing_ok=True)
        record = job.run(venue)
        record |= {"versions": versions() | record.get("versions", {}), "notices": notices}
        write_json(
            result.path(".json"), record | {"job_seconds": venue.seconds, "digest": result.digest}
        )
        venue.say(f"marked as failed. {record['reason']}" if "failure" in record else "done")
        remove(result.work)


if __name__ == "__main__":
    work(Path(sys.argv[1]))
