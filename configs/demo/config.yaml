input:
  path: logs/
  session: session_id
  state: state
  time: timestamp
  user: user_id
  attributes:               # compared by cluster; they leave the fit alone
    bought: {column: revenue, reduce: any}
    revenue: sum
    device: first
    channel: first
profiles:
  funnel: [product, cart, checkout]
model:
  criterion: predictive     # with it come histogram dwells, and automatic order and shrinkage
  exit: true                # how sessions end tells visitors apart too
output: out/
