# What if the lockdown of outbreak.yaml ended, or had never begun?
reopening:
  from: 2021-05-20
  set: {cut: 2 * cut}       # Contacts double. A name in a formula has its fitted value.
no lockdown:
  set: {cut: 1}
