"""Logs on standard error: readable on a terminal, JSON lines anywhere else."""

import sys

import structlog


def configure_logs(level: str) -> None:
    renderers: list[structlog.typing.Processor]
    if sys.stderr.isatty():
        renderers = [
            structlog.processors.TimeStamper("%H:%M:%S", utc=False),
            # Values are quoted, so that a user's text cannot pass for a line or an escape code.
            structlog.dev.ConsoleRenderer(repr_native_str=True, pad_event_to=18),
        ]
    else:
        renderers = [
            structlog.processors.TimeStamper("iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ]
    structlog.configure(
        processors=[structlog.processors.add_log_level, *renderers],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
        cache_logger_on_first_use=True,
    )
