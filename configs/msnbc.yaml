# The msnbc.com data of the UCI repository: a session a line, with the states' names at the top.
input:
  path: msnbc990928.zip
  format: sequences
model:
  kind: discrete
  criterion: predictive     # with it come automatic order and shrinkage
output: out/
