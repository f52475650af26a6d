# The rule that hpa.yaml needs. Add it to prometheus-adapter's configuration: it is no object for kubectl.
externalRules:
  - seriesQuery: paceline_slots_needed
    resources:
      namespaced: false
    # The first sum leaves out what these workers cannot run: work that needs a label, a folder to walk or a GPU.
    # The second gives 0 when that leaves nothing. If the scheduler is down there is no value, and no pod is stopped.
    metricsQuery: >-
      sum(<<.Series>>{labels="", task_type!="walk",
      resources=~"(.* or )?cpus=[0-9]+(,memory=[0-9]+)?( or .*)?", <<.LabelMatchers>>})
      or 0 * sum(<<.Series>>{<<.LabelMatchers>>})
