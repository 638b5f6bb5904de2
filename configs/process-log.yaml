# A process log with XES column names, as pm4py and ProM export them.
input:
  path: receipt.csv
  session: case:concept:name
  state: concept:name
  time: time:timestamp
  include:
    lifecycle:transition: [complete, COMPLETE]  # one event for each activity
model:
  criterion: predictive     # with it come histogram dwells, and automatic order and shrinkage
output: out/
