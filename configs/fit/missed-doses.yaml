# What if the patient of hiv-rebound.yaml stopped taking the drug on day 28?
a week missed:
  from: 28
  doses: {state: drug, amount: 1, time: 35, every: 1}
stopped: {from: 28, doses: []}
