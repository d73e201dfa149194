from dataclasses import replace
from typing import Annotated

from typer import Option

from cachesim.cli import options
from cachesim.cli.terminal import print_json, progress_bars
from cachesim.core.errors import CachesimError
from cachesim.traces.options import ReadOptions

PLOT_WINDOW = "2%"


@options.reads_traces
def simulate(
    trace: options.TracePath,
    reading: ReadOptions,
    policy: Annotated[
        str, Option(metavar="SPEC", help="Such as lru or la-e2:k=15. See `cachesim policies`.")
    ],
    cache: Annotated[str, Option(metavar="SIZE", help=f"{options.SIZES}.")],
    model: options.ModelFile = None,
    warmup: options.Warmup = None,
    window: options.Window = None,
    seed: options.Seed = 0,
    device: options.Device = "auto",
    json: options.Json = False,
    plot: options.Plot = None,
    plugins: options.Plugins = None,
) -> None:
    """Replay a trace through one policy at one cache size.

    \b
    Examples:
      cachesim simulate trace.parquet --policy deepcache-lru --cache 150
      zstdcat akamai.log.zst | cachesim simulate - --format akamai --policy lru --cache 10GiB --json
    """
    from cachesim.sweeps.plan import Settings, plan_one_job
    from cachesim.sweeps.study import run_study
    from cachesim.traces.trace import Trace

    options.load_plugins(plugins)
    options.check_chart(plot, options.inputs_of(reading, trace, model))
    settings = Settings.of(
        warmup, PLOT_WINDOW if plot and window is None else window, model, device
    )
    jobs = plan_one_job(policy, cache, seed, settings)
    with progress_bars() as progress:
        study = run_study([Trace.of(trace, reading)], jobs, settings, progress=progress)
    if problem := study.problem():
        raise CachesimError(problem)
    if plot:
        from cachesim.reports.charts import results_chart
        from cachesim.reports.style import save_chart

        save_chart(results_chart(study.results), plot)
    result = study.results[0] if window else replace(study.results[0], timeline=None)
    if json:
        print_json([result.to_dict()])
    else:
        from cachesim.reports.tables import show_result

        show_result(result)
