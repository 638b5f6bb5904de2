# Universal Analytics: the BigQuery export, with a row for each session and its hits nested.
input:
  path: ga_sessions.parquet
  session: [fullVisitorId, visitId]
  state: hits.contentGroup.contentGroup2  # or hits.page.pagePath, with states.depth
  time: hits.time
  time_unit: ms             # since the session's start
  # user: fullVisitorId
  # attributes:
  #   purchased: {column: totals.transactions, reduce: any}
  #   revenue: {column: hits.transaction.transactionRevenue, reduce: sum}  # in millionths
  #   device: {column: device.deviceCategory}
model:
  criterion: predictive     # with it come histogram dwells, and automatic order and shrinkage
output: out/
