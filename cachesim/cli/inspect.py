from cachesim.cli import options
from cachesim.cli.terminal import print_json, progress_bars
from cachesim.traces.options import ReadOptions


@options.reads_traces
def inspect(
    trace: options.TracePath,
    reading: ReadOptions,
    json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Describe a trace: its size, popularity, reuse and best possible hit ratio.

    \b
    Example:
      cachesim inspect trace.parquet --plot trace.png
    """
    from cachesim.analysis.profile import profile_trace
    from cachesim.reports.tables import show_profile
    from cachesim.traces.trace import Trace

    options.check_chart(plot, options.inputs_of(reading, trace))
    with progress_bars() as progress:
        profile = profile_trace(Trace.of(trace, reading), progress)
    if plot:
        from cachesim.reports.charts import profile_chart
        from cachesim.reports.style import save_chart

        save_chart(profile_chart(profile), plot)
    print_json([profile.figures]) if json else show_profile(profile.figures)
