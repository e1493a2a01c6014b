"""The public functions. Each joins storage, acquisition, simulation, analysis and reports for one job."""
