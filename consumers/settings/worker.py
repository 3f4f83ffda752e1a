from graphtide.stream.settings.base import Section


class WorkerSettings(Section):
    """How a process shares the work and recovers it."""
