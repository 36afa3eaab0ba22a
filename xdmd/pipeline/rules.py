"""Each rule calls the function of its own name; this is where those functions live."""

MODULES = {
    "simulate_pde": "xdmd.pipeline.simulate",
    "simulate_block": "xdmd.pipeline.simulate",
    "gather_blocks": "xdmd.pipeline.simulate",
    "add_noise": "xdmd.pipeline.noise",
    "ingest_data": "xdmd.pipeline.ingest",
    "compress_snapshots": "xdmd.pipeline.compress",
    "fit_models": "xdmd.pipeline.fit",
    "evaluate_models": "xdmd.pipeline.evaluate",
    "invert_source": "xdmd.pipeline.invert",
    "simulate_run": "xdmd.pipeline.simulate",
    "simulate_draws": "xdmd.pipeline.simulate",
    "fit_sweep": "xdmd.pipeline.sweep_fit",
    "evaluate_sweep": "xdmd.pipeline.sweep_evaluate",
    "plot_sweep": "xdmd.pipeline.sweep_plot",
    "summarise_results": "xdmd.pipeline.summarise",
    "plot_experiment": "xdmd.pipeline.figures",
    "plot_overview": "xdmd.pipeline.figures",
    "write_report": "xdmd.pipeline.report",
}
