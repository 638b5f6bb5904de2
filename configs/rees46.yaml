# The REES46 shop logs.
input:
  path: rees46.csv
  session: user_session
  state: category_code      # a third are empty, and become the state (missing)
  time: event_time
  attributes:
    purchased: {column: event_type, equals: purchase}
states:
  depth: 1                  # electronics.audio.headphone is electronics
  separator: .
model:
  # kind: discrete          # most sessions stay in one category; this makes those steps count
  criterion: predictive     # with it come histogram dwells, and automatic order and shrinkage
output: out/
