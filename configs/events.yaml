# A log with a row for each event: who, where and when.
input:
  path: logs/               # a file, a folder, a glob, or a list of them
  session: user_id
  state: url
  time: timestamp
states:
  rules:
    - {exact: /, state: home}
    - {prefix: [/cart, /checkout], state: checkout}
  depth: 1                  # any other address counts as its first folder
  top: 30
sessions:
  gap: 30min                # the id is a user's, so a pause ends a session
  duplicates: drop
  max_visits: 500           # against bots
model:
  criterion: predictive     # with it come histogram dwells, and automatic order and shrinkage
output: out/
