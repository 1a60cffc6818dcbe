runs:
- notebook: audit
  parameters:
    lead_times: [24, 1, 0.25]
    prices: [52, 60, 72]
    lost_load: 1000
    curve: null
    within_share: 0.8
    steps: 60
    capacities: [0.0001, 0.001, 0.01, 0.1]
    deficit: 0.4
    deficits: [-1, -0.4, -0.2, -0.1, 0, 0.1, 0.2, 0.4, 1]
    reading: realised
    slight: 5
    runs: 2000
    seed: 0
    sigma_span: [0.0005, 0.05]
    sigma_points: 15
    time_constants: [1, 3, 6]
  versions: {python: 3.11.7, rld: 0.1.0, numpy: 2.4.6, scipy: 1.17.1, pandas: 3.1.2,
    matplotlib: 3.11.2, papermill: 2.7.0}
  files: [audit_correction.csv, audit_correction.pdf, audit_correction.png, audit_regions.csv,
    audit_regions.pdf, audit_regions.png, audit_statements.csv]
- notebook: cost_vs_capacity
  parameters:
    lead_times: [24, 1, 0.25]
    prices: [52, 60, 72]
    lost_load: 1000
    curve: null
    within_share: 0.8
    steps: 60
    span: [0.0001, 0.1]
    points: 19
    deficit: 0.4
    reading: realised
    runs: 2000
    seed: 0
  versions: {python: 3.11.7, rld: 0.1.0, numpy: 2.4.6, scipy: 1.17.1, pandas: 3.1.2,
    matplotlib: 3.11.2, papermill: 2.7.0}
  files: [fig6_cost_vs_capacity.csv, fig6_cost_vs_capacity.pdf, fig6_cost_vs_capacity.png]
- notebook: cost_vs_deficit
  parameters:
    lead_times: [24, 1, 0.25]
    prices: [52, 60, 72]
    lost_load: 1000
    curve: null
    within_share: 0.8
    steps: 60
    capacity: 0.001
    span: [-1, 1]
    points: 41
    deficit: 0.4
    reading: realised
    runs: 2000
    seed: 0
  versions: {python: 3.11.7, rld: 0.1.0, numpy: 2.4.6, scipy: 1.17.1, pandas: 3.1.2,
    matplotlib: 3.11.2, papermill: 2.7.0}
  files: [fig5a_cost_vs_deficit.csv, fig5a_cost_vs_deficit.pdf, fig5a_cost_vs_deficit.png,
    fig5b_integration_cost.csv, fig5b_integration_cost.pdf, fig5b_integration_cost.png]
- notebook: forecast_error
  parameters:
    lead_times: [24, 1, 0.25]
    prices: [52, 60, 72]
    lost_load: 1000
    curve: null
    within_share: 0.8
    steps: 60
  versions: {python: 3.11.7, rld: 0.1.0, numpy: 2.4.6, scipy: 1.17.1, pandas: 3.1.2,
    matplotlib: 3.11.2, papermill: 2.7.0}
  files: [fig4a_forecast_error.csv, fig4a_forecast_error.pdf, fig4a_forecast_error.png]
- notebook: model_and_method
  parameters:
    lead_times: [24, 1, 0.25]
    prices: [52, 60, 72]
    lost_load: 1000
    curve: null
    within_share: 0.8
    steps: 60
    capacity: 0.001
    deficit: 0.4
    reading: realised
    seed: 16
    depth: 3
  versions: {python: 3.11.7, rld: 0.1.0, numpy: 2.4.6, scipy: 1.17.1, pandas: 3.1.2,
    matplotlib: 3.11.2, papermill: 2.7.0}
  files: [fig1_timeline.csv, fig1_timeline.pdf, fig1_timeline.png, fig2_scenario_tree.pdf,
    fig2_scenario_tree.png, fig3_lattice.csv, fig3_lattice.pdf, fig3_lattice.png]
- notebook: storage_cost
  parameters:
    lead_times: [24, 1, 0.25]
    prices: [52, 60, 72]
    lost_load: 1000
    curve: null
    within_share: 0.8
    steps: 60
    capacities: [0.001, 0.01]
    span: [-4, 10]
    points: 57
    runs: 2000
    seed: 0
  versions: {python: 3.11.7, rld: 0.1.0, numpy: 2.4.6, scipy: 1.17.1, pandas: 3.1.2,
    matplotlib: 3.11.2, papermill: 2.7.0}
  files: [fig4b_storage_cost.csv, fig4b_storage_cost.pdf, fig4b_storage_cost.png]
