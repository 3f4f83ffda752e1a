"""`graphtide replay`, from the file to the closing summary."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path

from graphtide.consumers.cli.terminal import progress_bar, say, stop_on_signal
from graphtide.consumers.replay.feeding import Replay
from graphtide.consumers.replay.outputs import Outputs, Tally
from graphtide.consumers.replay.strays import read_file
from graphtide.consumers.settings import Settings
from graphtide.consumers.tracking.events import Event, StepClosed
from graphtide.consumers.tracking.scores import schema_under
from graphtide.consumers.web.dashboard.report import write_report
from graphtide.consumers.web.dashboard.vitals import Vitals
from graphtide.stream.errors import GraphtideError
from graphtide.stream.wording import counted, rough_duration


def run_replay(
    file: Path,
    settings: Settings,
    out: Path,
    edge_scores: bool = False,
    serve: bool = False,
    save_state: Path | None = None,
    resume: Path | None = None,
    arrival_order: bool = False,
    allow_loss: bool = False,
) -> None:
    replay = Replay.resume(resume, settings, allow_loss) if resume else Replay(settings)
    gc.freeze()  # or each full collection would search the libraries
    tally, vitals = Tally(), Vitals()
    observe = vitals.observe
    with ExitStack() as server:
        if serve:
            from graphtide.consumers.web.server import Server  # FastAPI is slow to import

            http = server.enter_context(Server(settings, vitals))
            http.start(replay)
            observe = http.observe
            say(f"Serving on {http.url}")

        events = _events(replay, file, settings, save_state, arrival_order)
        first = list(islice(events, 1))  # a file that cannot be read leaves old outputs alone
        schema = schema_under(settings)
        with _noting_interruption(out), Outputs(out, edge_scores, bool(resume), schema) as outputs:
            for event in chain(first, events):
                outputs.write(event)
                tally.count(event)
                observe([event])
        write_report(replay.tracker, vitals, out / "report.html", file.name)
        _conclude(tally, file, out)
        if serve:
            stop = stop_on_signal()
            say(f"Still serving on {http.url}; Ctrl-C stops")
            stop.wait()


@contextmanager
def _noting_interruption(out: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        say(f"Interrupted: {out} holds only part of the results, and no new report", "yellow")
        raise


def _events(
    replay: Replay, file: Path, settings: Settings, save_state: Path | None, arrival_order: bool
) -> Iterator[Event]:
    if save_state:
        if save_state.is_dir():
            raise GraphtideError(f"--save-state takes a file, and {save_state} is a folder")
        save_state.parent.mkdir(parents=True, exist_ok=True)
    with progress_bar() as bar:
        task = bar.add_task("Reading", total=None)

        def show_reading(done: int, total: int | None) -> None:
            if total is None:
                bar.update(task, completed=done)
            elif bar.tasks[0].total is None:
                bar.reset(task, total=total, description="Replaying")

        chunks = read_file(
            file,
            settings,
            kind=settings.default_kind,
            arrival_order=arrival_order,
            on_progress=show_reading,
        )
        fed = replay.feed(chunks, str(file), arrival_order)
        for event in chain(fed, _ending(replay, file, save_state)):
            if isinstance(event, StepClosed):
                bar.advance(task, event.events)
            yield event


def _ending(replay: Replay, file: Path, save_state: Path | None) -> Iterator[Event]:
    if save_state:
        replay.save(save_state)
        yield from replay.last_snapshots()
    else:
        yield from replay.finish(str(file))


def _conclude(tally: Tally, file: Path, out: Path) -> None:
    for rejected in tally.first_rejections:
        say(f"Rejected line {rejected.line}: {rejected.reason}", "yellow")
    if tally.late:
        late = counted(tally.late, "edge")
        share, worst = tally.late / tally.edges, rough_duration(tally.latest)
        how = f"{share:.1%} of all, up to {worst} behind"
        steps, were = ("a step", "was") if tally.late == 1 else ("steps", "were")
        say(f"{late} fell in {steps} that had closed, and {were} scored late: {how}", "yellow")
    say(tally.summary())
    say(f"Wrote {out}; open {out / 'report.html'}")
    for graph, reason in tally.failures.items():
        raise GraphtideError(f"{graph!r}: {reason}")
    if tally.rejections and not tally.edges:
        fate = "passed over or rejected" if tally.passed_over else "rejected"
        raise GraphtideError(f"every row of {file} was {fate}; see {out / 'rejected.jsonl'}")
