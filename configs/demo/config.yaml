input:
  path: logs/
  session: session_id
  state: state
  time: timestamp
model:
  exit: true      # how sessions end tells visitors apart too
  clusters: 1-6
output: out/
