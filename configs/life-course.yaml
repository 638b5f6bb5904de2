# A wide table with a row for each person and a column for each month, as TraMineR's mvad.
input:
  path: mvad.csv
  format: wide
  session: id
  first_period: Jul.93
  last_period: Jun.99
model:
  kind: discrete
  criterion: predictive     # with it come automatic order and shrinkage
output: out/
