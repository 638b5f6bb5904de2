# The YOOCHOOSE clicks of the RecSys Challenge 2015, cleaned as Gallaugher and McNicholas did.
input:
  path: yoochoose-clicks.dat
  columns: [session, timestamp, item, category]
  session: session
  state: category
  time: timestamp
states:
  rules:
    - {regex: '^(S|[1-9]|1[0-2])$', state: '\1'}  # special offers, and the twelve categories
  unmatched: missing        # category 0, and brand numbers
sessions:
  missing_state: skip_session
  last_visit: drop          # its dwell is unknown
  min_visits: 3             # at least two jumps remain
model:
  criterion: predictive     # with it come histogram dwells, and automatic order and shrinkage
output: out/
