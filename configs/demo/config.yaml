input:
  path: logs/
  session: session_id
  state: state
  time: timestamp
model:
  criterion: predictive     # with it come histogram dwells, and automatic order and shrinkage
  exit: true                # how sessions end tells visitors apart too
output: out/
