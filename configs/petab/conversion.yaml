# A and B turn into each other. The data are simulated with k1 = 0.8, k2 = 0.3 and an sd of 0.02.
format_version: 1
parameter_file: parameters.tsv
problems:
  - sbml_files: [conversion.xml]
    condition_files: [conditions.tsv]
    observable_files: [observables.tsv]
    measurement_files: [measurements.tsv]
